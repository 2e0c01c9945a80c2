"""Carrying labels from one run into the run of a later version."""
