"""What the benchmarks of the pair engines share. Run them from the top of the repository."""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

SHARED = Path(__file__).parents[2] / "shared"


def need(name):
    """Return a reference file, or end the benchmark with the reason."""
    if not (SHARED / name).exists():
        print(f"Skipped: needs the reference file ../shared/{name}")
        sys.exit(0)
    return SHARED / name


def row(label, values):
    print(f"| {label} | " + " | ".join(map(str, values)) + " |", flush=True)


def header(label, columns):
    print()
    row(label, columns)
    row("---", len(list(columns)) * ["---"])
