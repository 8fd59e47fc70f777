"""Simulated runs and the paper's figures. Private."""
