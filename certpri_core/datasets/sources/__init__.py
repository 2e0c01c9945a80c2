"""Find the inputs, the ids and the ground truth in an array file, a table or a folder."""
