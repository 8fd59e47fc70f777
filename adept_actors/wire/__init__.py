"""The controller over a socket. Private."""
