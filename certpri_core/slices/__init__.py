"""The groups of inputs that hold a run's bugs. Nothing here imports torch.

`describing` and `metadata` store each input's traits once. `proposing` searches rules over them as
labels arrive, `trials` confirms a rule on random members, and `found` puts the results together.
"""
