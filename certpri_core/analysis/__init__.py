"""What the labels say about the model: estimates, gates, slices, versions and the report."""
