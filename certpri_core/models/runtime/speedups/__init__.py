"""Faster ways to take a model's gradients."""
