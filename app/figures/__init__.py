"""Plotly figures, from arrays."""
