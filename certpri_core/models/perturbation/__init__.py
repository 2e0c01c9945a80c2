"""Defines the space in which an input is perturbed: its values, embeddings or node features."""
