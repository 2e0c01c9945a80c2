"""Other opinions of each prediction, and how much each one counts."""
