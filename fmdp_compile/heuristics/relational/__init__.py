"""Learns one rule for all the objects of each fluent: first-order trees, and a lifted reward.

docs/relational.md has the language and the search.
"""
