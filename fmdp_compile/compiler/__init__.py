"""The paper: from steps to a planning problem with small scopes. Start at `pipeline`.

An `estimator` turns steps into a model, given the `knowledge` that `granting` lets in. The paper's
own is in `scopes`. `gadgets` play an optimistic model out as a DBN, `passes` rewrite that for a
planner, and `measuring` sizes it up.
"""
