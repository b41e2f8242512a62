"""What an oracle is asked and what it answers, and the numerics behind the bundled ones.

A `task` goes through `planner` to an `oracle`, and a plan comes back. `emitted` and `readback`
serve oracles that work on files. `explicit` lists a DBN's reachable states, and `multichain` solves
those. `exact`, `approximate` and `class_based` hold the other numerics.
"""
