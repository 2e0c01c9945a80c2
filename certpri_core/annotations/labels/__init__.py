"""Class lists, ground truth and imported labels, matched to the inputs and to the model."""
