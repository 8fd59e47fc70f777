"""The record of a run. Private."""
