"""Structure by search: a tree for each factor, and a sum of conjunctions for the reward.

`tally` counts the distinct steps. `structure` finds each factor's rule by `transitions`, `search`
and `growing`, and the reward by `rewards` and `terms`. The result is a `dynamics`, which predicts
and becomes a DBN. `ensemble` repeats that under bootstrap weights.
"""
