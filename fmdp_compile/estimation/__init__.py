"""Steps → a model to plan in, behind the one interface of `estimator`."""
