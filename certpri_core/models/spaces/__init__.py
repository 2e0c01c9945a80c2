"""Where an input can move: its own values, a text's embeddings or a node's features."""
