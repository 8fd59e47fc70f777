"""Recorded data and decoding. Private."""
