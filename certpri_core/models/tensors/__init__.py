"""Tools for any function of tensors. They know nothing of formats or datasets."""
