"""Holds one adapter for each file format or library that a model can come from."""
