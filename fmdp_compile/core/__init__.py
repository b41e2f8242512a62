"""What all else stands on: errors, limits, parts, `storage`, the `model` and `simulation`."""
