"""The learner, the loops that run it, checkpoints and Gymnasium.

`setup` resolves the settings. A `learner` takes in steps, and at each episode asks one of the
its parts for a model and a planner for its policy. `loop` runs it in a known problem, and
`episode` for one episode.
"""
