"""From an input as it was saved to the numbers that a model reads."""
