"""Second opinions on each prediction, and their weighted consensus."""
