"""The ranking methods, one a file, with the second opinions and the learning queue."""
