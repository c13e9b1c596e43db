"""What every demo shares: its two options, and printing from one rank."""

import argparse
from pathlib import Path

from mpi4py import MPI


def options(description: str | None) -> argparse.Namespace:
    """`small` asks for a quick run, and `output` is the folder for pictures and files."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="a quick run at a small size")
    parser.add_argument("--output", type=Path, default=Path("output"), help="where files go")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    return chosen


def is_root() -> bool:
    return MPI.COMM_WORLD.rank == 0


def say(*words: object) -> None:
    if is_root():
        print(*words, flush=True)
