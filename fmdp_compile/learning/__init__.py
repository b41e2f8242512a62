"""Learning by acting.

`configuration` and `setup` resolve the settings into parts. The `engine` takes in steps, and at
each episode asks its `exploration` for a model and a planner for a policy. `loop` drives it in a
known problem, `episode` for one episode, and `learner` in a system that the user runs.
"""
