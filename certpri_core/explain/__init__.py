"""Why the model answered as it did: attributions, nearest neighbours and t-SNE maps."""
