"""The dashboard's figures: what the queue saved, how good the model is, and what is ahead."""
