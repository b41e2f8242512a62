"""Approximate planning, for any number of states.

`envelope` fits values on the states that a policy visits in a plain DBN, which `walks` find.
Monte Carlo policy `selection` picks among its rounds.
`fitted` does fitted value iteration on an optimistic model, with the features of `basis`.
"""
