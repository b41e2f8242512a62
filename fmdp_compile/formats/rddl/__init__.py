"""RDDL: the writer with its two dialects, and the reader.

Reading goes from `tokens` through `parser` and `grounding` to `reader`, which assembles the DBN. In
writing, `coding` maps factors to fluents, `cpfs` trees to expressions, and `writer` fills the
templates.
"""
