"""Turn saved images, tables and texts into the numbers that a model reads."""
