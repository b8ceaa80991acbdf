"""A simulator that knows nothing of streamci: it prints the waits in a queue, for ever.

    streamci run --relative 0.05 --jobs 2 -- python queue_waits.py

The true mean wait is 1.
"""

import os
import random
import signal

signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # End quietly when the reader does.
rng = random.Random(int(os.environ.get("STREAMCI_SEED", 0)))
wait = 0.0
while True:
    print(wait)
    wait = max(0.0, wait + rng.expovariate(1.0) - rng.expovariate(0.5))
