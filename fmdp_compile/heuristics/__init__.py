"""Learners with no regret theorem: `trees`, `relational`, their `exploration`, and `pessimism`."""
