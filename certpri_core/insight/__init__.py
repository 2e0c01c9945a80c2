"""t-SNE trajectories and movement paths, as arrays."""
