import os

# Test workers share the cores, and so do the processes that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
