"""The queue that learns from labels which inputs are likely to be bugs."""
