from adept_actors.cli._main import main

main()
