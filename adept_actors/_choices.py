"""The choices and defaults that the commands and the Python calls share. It imports nothing, so help stays quick."""

USUAL_WINDOW_ROUNDS = 48_000
DRIFTS = ("none", "sine", "ramp", "walk", "pink", "telegraph", "jumps")
SAMPLERS = ("stim", "statistical")
