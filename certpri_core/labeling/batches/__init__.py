"""Batches: inputs that are sent out to be labeled in other tools."""
