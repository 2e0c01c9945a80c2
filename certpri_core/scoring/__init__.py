"""The code that runs a model over a whole dataset, shared by `prioritize` and the workers."""
