"""Structure by search: a tree for each factor, and a sum of conjunctions for the reward."""
