"""Rewrites between an optimistic model and the text that a planner gets.

`base` has the protocol. `fold` and `prune` are exact, and shrink a gadget. `pin` and `shape` give
a plain DBN that a shallow search can solve; both rest on `value_function`. `lowering` makes a DBN
fit for a file, and `repairs` for one planner.
"""
