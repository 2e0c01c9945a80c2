"""From a file or a folder to one Dataset. Nothing here imports torch.

The way runs through files, tables, prepared, labels, preprocessing, sources and forms to `loading`.
Each imports only those before it.
"""
