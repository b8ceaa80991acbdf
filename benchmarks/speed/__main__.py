"""All speed benchmarks: python -m benchmarks.speed [peers|daemon|series|grouped|...]."""

import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    found = [path.stem for path in Path(__file__).parent.glob("[a-z]*.py")]
    for name in sys.argv[1:] or sorted(found, key=lambda name: (name != "peers", name)):
        print(f"\n## {name}", flush=True)
        runpy.run_module(f"benchmarks.speed.{name}", run_name="__main__")
