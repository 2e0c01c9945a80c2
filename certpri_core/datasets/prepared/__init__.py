"""How a prepared dataset lies on disk."""
