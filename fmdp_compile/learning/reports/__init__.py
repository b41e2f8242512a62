"""Pictures of a DBN and of a run."""
