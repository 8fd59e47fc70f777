"""python -m tests.benchmarks [NAME ...]"""

import importlib
import sys

NAMES = ["paper", "planning", "latency", "storage", "controller", "loop", "speed", "waiting", "watch"]
LONG = [
    "optimizers",
    "transfer",
    "steering",
    "crowded",
    "signatures",
    "lab",
    "harm",
    "alarms",
    "constants",
    "logical",
    "decoding",
    "reading",
    "circuits",
    "answers",
    "aer",
    "suspects",
    "regions",
    "soak",
    "pictures",
]

if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES + LONG:
            sys.exit(f"there is no benchmark {name}; known: {', '.join(NAMES + LONG)}")
        print(f"== {name}", flush=True)
        importlib.import_module(f"tests.benchmarks.{name}").main()
