"""The boundary corrector's time at ε = 1e-2 and at ε = 1e-6, which should be the same.

./run python benchmarks/corrector.py [--repeats N]
"""

import argparse
import statistics
import sys
import time

import steklov_fx as sx

CELLS = {
    "smooth": sx.Cell(
        conductivity="(2 + 1.8*sin(2*pi*x)) / (2 + 1.8*cos(2*pi*y))"
        " + (2 + sin(2*pi*y)) / (2 + 1.8*sin(2*pi*x))"
    ),
    "square inclusion": sx.Cell(
        inclusion=sx.shapes.Rectangle((0.1, 0.1), (0.7, 0.7)),
        conductivity={"matrix": 1, "inclusion": 0.1},
    ),
}
PERIODS = (1e-2, 1e-6)
ALLOWED = 1.2


def timed(cell: sx.Cell, epsilon: float) -> tuple[float, int]:
    """The CPU seconds of a whole solve, with values at two points, and its unknowns."""
    square = sx.shapes.Rectangle((0, 0), (1, 1))
    problem = sx.Source(square, source=-1, conductivity=cell.scaled(epsilon))
    start = time.process_time()
    solution = sx.solve(problem, sx.Multiscale(), points=[(0.5, 0.5), (epsilon / 2, 0.4)])
    return time.process_time() - start, solution.dofs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    repeats, ratios = parser.parse_args().repeats, []
    print(f"{'cell':<18}{'unknowns':>10}{'ε = 1e-2':>11}{'ε = 1e-6':>11}{'ratio':>8}")
    for name, cell in CELLS.items():
        dofs = timed(cell, PERIODS[1])[1]  # this one pays for the imports
        rounds = [[timed(cell, epsilon)[0] for epsilon in PERIODS] for _ in range(repeats)]
        coarse, fine = map(statistics.median, zip(*rounds, strict=True))
        ratios.append(fine / coarse)
        print(f"{name:<18}{dofs:>10,}{coarse:>9.2f} s{fine:>9.2f} s{ratios[-1]:>8.2f}", flush=True)
    return int(not all(1 / ALLOWED <= ratio <= ALLOWED for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
