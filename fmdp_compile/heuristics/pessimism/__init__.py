"""From an ensemble of models to a policy that is safe to keep. `fit` and ``trees`` share it.

`choosing` picks the `analysis` that suits a model's size: `enumerated` or `sampled`. `behaviour`
is what the steps' own policy did.
"""
