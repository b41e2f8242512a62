"""Exact planning: over all states of a factored model, or over the reachable ones."""
