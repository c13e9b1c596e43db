"""The Legendre method on a cube, against shift-invert on the assembled Kronecker pencil.

./run python benchmarks/legendre.py [--repeats N]
"""

import argparse
import resource
import statistics
import sys
import time

import numpy as np

import steklov_fx as sx

SQUARE = sx.Biharmonic(sx.shapes.Rectangle((0, 0), (1, 1)))
CUBE = sx.Biharmonic(sx.shapes.Box((0, 0, 0), (1, 1, 1)))
BOX = sx.Biharmonic(sx.shapes.Box((0, 0, 0), (1, 1.1, 1.3)))
LEAST_RATIO = 10
MOST_GIGABYTES = 2


def timed(problem: sx.Biharmonic, degree: int, route: str = "auto") -> tuple[float, np.ndarray]:
    """The CPU seconds for ten values and their modes, and the values."""
    start = time.process_time()
    spectrum = sx.solve(problem, sx.Legendre(degree=degree), route=route)
    for mode in spectrum.modes:
        mode([0.5] * mode.dimension)
    return time.process_time() - start, spectrum.values


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    timed(SQUARE, 10, "shift-invert")  # this one pays for the imports
    for name, problem, degree in (("square", SQUARE, 200), ("box", BOX, 40)):
        seconds = timed(problem, degree)[0]
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{name} at degree {degree}: {seconds:.2f} s, peak memory {gigabytes:.2f} GB")

    print(f"{'degree 30':<10}{'reduced':>10}{'assembled':>11}{'ratio':>7}{'values differ by':>18}")
    ratios = []
    for name, problem in (("cube", CUBE), ("box", BOX)):
        runs = [[timed(problem, 30, r) for r in ("schur", "shift-invert")] for _ in range(repeats)]
        ours, theirs = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
        apart = np.abs(runs[0][0][1] / runs[0][1][1] - 1).max()
        assert apart < 1e-7
        ratios.append(theirs / ours)
        print(f"{name:<10}{ours:>8.2f} s{theirs:>9.2f} s{ratios[-1]:>7.1f}{apart:>18.0e}")
    return int(min(ratios) < LEAST_RATIO or gigabytes > MOST_GIGABYTES)


if __name__ == "__main__":
    sys.exit(main())
