"""How a model wants to be called: its axes, its batch size and the place of its predictions."""
