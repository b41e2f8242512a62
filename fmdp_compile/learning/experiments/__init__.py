"""Sweeps over problems, algorithms and seeds.

A spec is read and expanded into runs, which are done in parallel and stored one by one. They are
then summarised and plotted.
"""
