from adept_actors.cli import main

main()
