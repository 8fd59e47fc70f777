"""The controller and its trio actors. Private."""
