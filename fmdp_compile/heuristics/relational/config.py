"""The tuned constants of the relational search."""

from dataclasses import dataclass

__all__ = ["Relational"]


@dataclass(frozen=True)
class Relational:
    """The size of the language, and the effort of the search."""

    variables: int = 4
    """The most variables that a test may add to those of its fluent."""
    literals: int = 6
    """The most literals of a test."""
    counts: int = 200
    """How many counts along relations are offered, the shortest first."""
    regressors: int = 3
    """The most terms of a leaf's regression, beside its intercept."""
    beam: int = 5
    """The tests that are kept at each length."""
    lookahead: int = 24
    """The literals that are tried only for the variables that they add."""
    sample: int = 400
    """About how many bindings the next literals of a test are ranked on."""
    rules: int = 13
    """The most rules that covering makes in a row."""
    sweeps: int = 3
    """How often each test of a tree is searched for again."""
    reward_terms: int = 24
    """The most terms of the reward."""
    numeric_facts: bool = True
    """Whether the facts that are real numbers may be read."""
