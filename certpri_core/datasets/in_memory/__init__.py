"""Save a script's objects, such as tensors and DataFrames, as files that the readers take."""
