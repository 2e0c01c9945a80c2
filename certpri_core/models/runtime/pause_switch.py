"""The switch with which a worker pauses its model between two batches."""

import threading

GO = threading.Event()
GO.set()
