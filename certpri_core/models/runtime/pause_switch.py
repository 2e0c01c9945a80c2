"""The switch with which a worker pauses its model between two batches."""

import threading

MAY_RUN = threading.Event()
MAY_RUN.set()
