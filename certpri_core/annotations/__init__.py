"""Every table about the inputs: ground truth, imported labels, predictions and metadata."""
