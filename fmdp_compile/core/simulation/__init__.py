"""A DBN compiled to arrays: its steps, its legal actions, and support for kernels.

`program` compiles the DBN, and `walking` runs its trees inside kernels. `simulator` draws steps
from that, and `legality` finds the legal actions. `kernels` and `caching` wrap numba.
"""
