"""Logged predictions, which replace a model, are compared with it, or give a second opinion."""
