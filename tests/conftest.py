import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # The tests run in parallel already.
