"""From a file or a folder to one Dataset. Nothing here imports torch."""
