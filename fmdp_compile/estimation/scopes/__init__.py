"""The paper's estimator: candidate scopes, their counts, confidence bounds and posterior."""
