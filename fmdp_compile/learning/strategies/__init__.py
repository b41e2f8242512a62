"""How each algorithm explores: the model that an episode plans in, and how long it lasts.

`scopes` has the paper's optimism and posterior sampling. `trees` draws a searched model, and adds
the bonus of `novelty`, which `exploration` wears out. `schedule` and `doubling` end an episode.
"""
