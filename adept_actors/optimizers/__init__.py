"""Ask/tell state machines. Private."""
