"""The ways in to the controller. Private."""
