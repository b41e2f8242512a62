"""Types only: factors, trees, the DBN, objectives, steps and the optimistic model.

`factors` and `trees` sit in the `network` of a `dbn`, which is a problem or a gadget. `spaces` is
the part that a learner may see, and `steps` what it observes. `optimistic` and `plain` are the two
kinds of model that it plans in.
"""
