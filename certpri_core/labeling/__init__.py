"""The labeling queue: serving and leasing inputs, storing labels, verdicts and exports."""
