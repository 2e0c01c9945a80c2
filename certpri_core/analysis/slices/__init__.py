"""Slices: the groups of inputs that hold more than their share of a run's bugs."""
