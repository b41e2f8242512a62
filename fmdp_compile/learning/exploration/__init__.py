"""How a learner explores: the model that an episode plans in, what it plays, and for how long."""
