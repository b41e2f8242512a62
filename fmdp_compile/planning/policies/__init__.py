"""Policies: tables, baselines and lookahead, and how they are played and stored.

`base` has the interface and the table. `stored` saves and loads any policy, `alignment` fits one to
a problem's factors, and `rollout` plays it.
"""
