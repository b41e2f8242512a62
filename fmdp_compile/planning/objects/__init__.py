"""Problems of many objects, each with a state and an action of its own, and their planner.

The planner sees a `Population`. A DBN with a signature is one, and so is a fleet that was fitted.
"""
