"""The learner, the loops that run it, checkpoints and Gymnasium."""
