"""The `solve` command."""

import json as json_format
from pathlib import Path

from steklov_fx.cli import process
from steklov_fx.errors import ToleranceError
from steklov_fx.output.summary import summary
from steklov_fx.parallel import together


def solve(case: Path, /, *, json: bool = False) -> None:
    """Solve a case file."""
    from steklov_fx.casefile import read_case

    comm = process.ranks()
    with together(comm):
        chosen = read_case(case)
    missed = None
    try:
        result = chosen.solve(comm=comm)
    except ToleranceError as error:
        result, missed = error.result, error
    if comm.rank == 0:
        print(json_format.dumps(summary(result)), flush=True)
    if missed:
        raise missed
