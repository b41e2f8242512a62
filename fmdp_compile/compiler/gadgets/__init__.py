"""From an optimistic model to a DBN with small scopes and the same optimal policy.

`builders` names the constructions. `joint`, `sequential`, `shared` and `direct` each add nodes to a
graph, from `parts`, `workspace` and `lookup`. A `gadget` is that DBN, with the way back.
"""
