"""Builds the pages' Plotly figures from arrays."""
