"""The paper's estimator: candidate scopes, their counts, confidence bounds and posterior.

Steps are counted for every candidate. Those that the confidence bounds refute are eliminated, and
the rest make up the optimistic model.
"""
