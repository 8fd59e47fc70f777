"""The simulated computer, and all that only it may know. Private."""
