"""Prints every speed figure in the manual, as ratios measured side by side.

python benchmarks/run.py [NAME ...]
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

NAMES = (
    "batches", "formulas", "models", "built_ins", "field_data", "inference", "posteriors",
    "exact_intervals", "studies", "planning", "latency", "reliability", "estimators",
    "throughput", "first_answer",
)  # fmt: skip


def main() -> int:
    import jax

    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {os.cpu_count()} cores")
    failed = False
    for name in names:
        print(f"\n{name}", flush=True)
        # Each in its own process, so that none inherits compiled code or memory from another.
        program = f"import {name}; {name}.run()"
        failed |= subprocess.run(
            [sys.executable, "-c", program], cwd=Path(__file__).parent
        ).returncode
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
