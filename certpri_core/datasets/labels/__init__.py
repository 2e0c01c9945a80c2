"""Class lists, ground truth and imported labels, matched to their inputs."""
