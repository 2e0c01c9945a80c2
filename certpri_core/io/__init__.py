"""Readers that turn bytes into tables, arrays, text and images. They give no column a role."""
