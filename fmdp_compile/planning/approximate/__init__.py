"""Approximate planning, for any number of states."""
