"""What the labels say about the model: estimates, gates, slices, retests and the report."""
