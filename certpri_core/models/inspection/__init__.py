"""Finds out, on a few inputs, how a model is called and what it returns."""
