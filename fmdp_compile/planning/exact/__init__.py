"""Exact planning: over all states of a factored model, or over the reachable ones.

`known` picks the method. `iteration` backs up a factored model, by `backup` or `contraction`.
Where the states are listed, `objectives` solves them, `chains` values a policy, and `certificate`
bounds the error.
"""
