"""Before a model is fitted to a log: what its state lacks, what it need not hold, and its checks.

Each step tests a sample of the log, and gives the same log with a better state, reward or weight.
"""
