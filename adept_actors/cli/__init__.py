"""The `adept` program. Private."""
