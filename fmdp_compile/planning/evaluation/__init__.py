"""A policy's value in a model: exactly, or by simulation.

`solve` and `evaluate` are the entry points. Both go through `policy_value`, which tries `exact`
before it simulates. `grading` and `outcome` judge an oracle's policy.
"""
