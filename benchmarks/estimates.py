"""Are the automatic method's estimates true, and are they close?

    ./run mpirun -n 2 python benchmarks/estimates.py [--problems 240] [--seed 3]

Solves seeded random problems at several tolerances, and compares each value's error with its
estimate. It fails if any error exceeds its estimate. The ranks share the problems.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from estimate_problems import FAMILIES
from mpi4py import MPI

import steklov_fx as sx

TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-9)
EXACT_DOUBT = 1e-13  # relative, of a closed form or a Fourier series in floating point


def best(problem: sx.Steklov, count: int, rtol: float) -> sx.Spectrum:
    try:
        return sx.solve(problem, count=count, rtol=rtol, comm=MPI.COMM_SELF)
    except sx.ToleranceError as error:
        return error.result


def examine(number: int, seed: int, folder: Path) -> dict:
    rng = np.random.default_rng([seed, number])
    family = FAMILIES[number % len(FAMILIES)]
    drawn = family(rng, folder)
    rtol, count = float(rng.choice(TOLERANCES)), int(rng.choice([3, 6, 10, 20]))
    result = best(drawn.problem, count, rtol)
    if drawn.exact is None:
        finer = best(drawn.problem, count, max(rtol / 1e4, 1e-12))
        reference, doubt = finer.values, finer.estimates
    else:
        reference = drawn.exact(count)
        doubt = EXACT_DOUBT * np.maximum(abs(reference), reference[1])
    errors = abs(result.values - reference)
    known = errors > doubt  # elsewhere the reference is too uncertain to show the error
    return {
        "number": number,
        "family": family.__name__.replace("_", " "),
        "rtol": rtol,
        "values": count,
        "met": result.converged,
        "under": int((errors - doubt > result.estimates).sum()),
        "ratios": result.estimates[known] / errors[known],
        "seconds": result.seconds,
        "dofs": [step.dofs for step in result.history],
    }


def row(name: str, records: list[dict]) -> str:
    ratios = np.concatenate([record["ratios"] for record in records])
    sums = [sum(record[key] for record in records) for key in ("met", "values", "under")]
    spread = f"{ratios.min():.1f} | {np.median(ratios):.0f}" if len(ratios) else " | "
    seconds = np.median([record["seconds"] for record in records])
    return f"| {name} | {len(records)} | {' | '.join(map(str, sums))} | {spread} | {seconds:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=240)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--verbose", action="store_true", help="a line for each problem")
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    records = []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(options.problems):
            if number // len(FAMILIES) % comm.size == comm.rank:
                records.append(examine(number, options.seed, Path(folder)))
                if options.verbose:
                    ratios = records[-1]["ratios"]
                    print(records[-1] | {"ratios": np.sort(ratios)[:1].round(1)}, flush=True)
    records = [record for part in comm.allgather(records) for record in part]
    if comm.rank == 0:
        print("| Family | Problems | Met | Values | Error above estimate ", end="")
        print("| Least estimate/error | Median | Median seconds |\n|" + "---|" * 8)
        for name in dict.fromkeys(record["family"] for record in records):
            print(row(name, [record for record in records if record["family"] == name]))
        print(row("all", records))
    assert not any(record["under"] for record in records)


if __name__ == "__main__":
    main()
