"""Finding out, on the first inputs, what a model returns and whether it has gradients."""
