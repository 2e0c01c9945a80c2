"""Which part of an array, a table or a folder holds the inputs, the ids and the truth."""
