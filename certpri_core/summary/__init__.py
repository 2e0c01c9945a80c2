"""A run's report: one HTML file, or its figures as JSON."""
