"""What a policy is worth in a known problem: exactly, or over simulated trials."""
