"""Data that a script holds, such as tensors and DataFrames, written as the files that we read."""
