"""Sweeps over problems, algorithms and seeds."""
