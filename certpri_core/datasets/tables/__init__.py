"""From a table file to named columns of text, and the numbers in them."""
