"""What `fit` adds for units that share a budget, or affect each other."""
