"""From a file or a callable to one Model, and from a Model and a Dataset to a Subject."""
