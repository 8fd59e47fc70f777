"""Files, circuits, footprints and patterns. Private."""
