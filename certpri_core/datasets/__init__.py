"""Turn a user's file, folder or object into one Dataset. Nothing here imports torch.

Start at `dataset_loader`. It picks one of the `forms`, which reads through `sources` and
`preprocessing`, and writes a `prepared` folder. `in_memory` first saves Python objects as files.
"""
