"""The ranking methods, and the learner behind the queue that learns."""
