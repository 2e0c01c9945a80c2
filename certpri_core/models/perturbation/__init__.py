"""The space in which an input is perturbed: its own values, embeddings or a node's features."""
