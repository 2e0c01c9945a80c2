"""What the labels say of several versions of a model."""
