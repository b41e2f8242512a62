"""Learn a factored MDP of unknown structure, and compile each episode for any planner.

The public names are listed in ``__init__.pyi``. They load on first use, as numba is slow to import.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
