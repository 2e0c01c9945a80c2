"""Finding out how a model is called, and what it returns."""
