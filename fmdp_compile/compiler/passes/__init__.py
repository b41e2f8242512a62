"""Rewrites between an optimistic model and the text that a planner gets.

`base` has the protocol. `lowering` makes a DBN fit for a file, and `prost` for PROST.
"""
