"""Predictions that a model made elsewhere, and that the user logged."""
