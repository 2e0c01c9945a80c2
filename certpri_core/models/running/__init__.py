"""Running a model as it was found to be."""
