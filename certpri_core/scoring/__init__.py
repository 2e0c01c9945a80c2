"""Running a model over a whole dataset: all that `prioritize` and the workers share."""
