"""The panels, forms and helpers that the pages are built from."""
