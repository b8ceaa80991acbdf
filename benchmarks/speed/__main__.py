"""All speed benchmarks: python -m benchmarks.speed [peers|daemon|series|grouped|...]."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    found = [path.stem for path in Path(__file__).parent.glob("[a-z]*.py")]
    for name in sys.argv[1:] or sorted(found, key=lambda name: (name != "peers", name)):
        print(f"\n## {name}", flush=True)
        # A child's peak memory counts its parent's, so no benchmark may follow another's heap.
        subprocess.run([sys.executable, "-m", f"benchmarks.speed.{name}"], check=True)
