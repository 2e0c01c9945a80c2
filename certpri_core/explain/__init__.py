"""Explains predictions with attributions, nearest neighbours, paths and t-SNE maps."""
