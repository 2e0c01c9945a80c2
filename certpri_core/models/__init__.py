"""Loads a user's model, and binds it to a dataset as a Subject that can be scored."""
