"""Structure by search: a decision tree for each factor, and a sum of conjunctions for the
reward."""
