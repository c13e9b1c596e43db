"""The automatic method on a convex polygon with wide corners, where interior penalty is slow.

The split problem's error at any convex corner falls at least as fast as the innermost cell does.
Each step adds a layer at every corner and raises the degree, which leaves a fifth of the error or
less. So the change over a step bounds what is left.
"""

import time
from itertools import count as counting
from typing import Any

import numpy as np

from steklov_fx.adaptivity.biharmonic_corners import exponents
from steklov_fx.adaptivity.grading import GradedMesh
from steklov_fx.adaptivity.plan import Plan
from steklov_fx.adaptivity.singularities import Singularities
from steklov_fx.fem.mesh import distribute, root_share
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.split_plate import solve_split
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model.problems import Biharmonic
from steklov_fx.model.request import Request
from steklov_fx.model.results import Spectrum, Step
from steklov_fx.parallel import on_root
from steklov_fx.progress import report

_WIDE = np.radians(121)  # up to this angle interior penalty reaches 1e-8
_STRAIGHT = 1e-11  # radians: a smaller turn is the round-off of a straight side
_DEGREES = range(2, 13)
_LEAST_STEPS = 3
_EARLIER_PART = 0.1  # of the change before the last, in case the last is small by chance


def convex_plan(mesh: Triangulation, count: int, max_dofs: int) -> Plan | None:
    """The first step, or None where the splitting is wrong, is not needed or has no room."""
    if mesh.chart is not None or mesh.cells.shape[1] != 3:
        return None
    z = (mesh.vertices @ [1, 1j])[mesh.cells]
    in_cells = np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))
    cells, facets = np.nonzero(mesh.pieces >= 0)
    rim = np.unique(mesh.cells[cells[:, None], (facets[:, None] + [1, 2]) % 3])
    angles = np.bincount(mesh.cells.ravel(), in_cells.ravel())[rim]
    turning = np.abs(angles - np.pi) > _STRAIGHT
    hinges, angles = rim[turning, None], angles[turning]
    if not _WIDE < angles.max() < np.pi:
        return None
    graded = GradedMesh(mesh, Singularities(hinges, exponents(angles), 1 + 0 * angles, angles))
    while (graded.mesh.pieces >= 0).sum() < 2 * count + 8:
        graded = graded.bisected((graded.mesh.pieces >= 0).any(axis=1))
    plan = Plan(graded.narrowed(np.arange(len(hinges))), _DEGREES[0])
    last: Plan | None = plan
    for _ in range(_LEAST_STEPS - 1):
        last = last and _next(last, max_dofs)
    return last and plan


def solve_convex(
    problem: Biharmonic, plan: Any, request: Request, rtol: float, max_dofs: int
) -> Spectrum:
    """`plan` is on rank 0, and is None elsewhere."""
    comm, count, start = request.comm, request.count, time.perf_counter()
    history: list[Step] = []

    def advance() -> bool:
        nonlocal plan
        plan = _next(plan, max_dofs)
        return plan is not None

    for degree in counting(_DEGREES[0]):
        tagged = distribute(root_share(comm, lambda: plan.graded.mesh), comm, degree=1)
        discrete = solve_split(problem, tagged, degree, count, min(max(1e-6, 3 * rtol), 0.1))
        values = discrete.values[:count]
        estimates = _estimates([*(step.values for step in history), values])
        estimates += discrete.roundoff[:count]
        seconds = max(comm.allgather(time.perf_counter() - start))
        history.append(Step(discrete.dofs, values, estimates, np.nan, seconds))
        report(history[-1])
        miss = (estimates / values).max()
        rounded = (estimates < 2 * discrete.roundoff[:count]).all()
        if miss <= rtol or rounded or not on_root(comm, advance):
            break
    obstacle = f"it would take more than {max_dofs:,} unknowns (max_dofs, or the memory)"
    if rounded or degree == _DEGREES[-1]:
        obstacle = "round-off and the highest degree allow no better"
    warning = (
        f"The tolerance {rtol:g} was not met: {obstacle}. The relative error is at most {miss:.1e}."
    )
    result = as_result(
        discrete,
        count,
        np.pad(estimates, (0, len(discrete.values) - count), mode="edge"),
        warnings=(warning,) * int(miss > rtol),
        converged=bool(miss <= rtol),
        history=tuple(history),
    )
    assert isinstance(result, Spectrum)
    return result


def _next(plan: Plan, max_dofs: int) -> Plan | None:
    finer = Plan(plan.graded.layered(plan.graded.room().clip(max=1)), plan.degree + 1)
    return finer if finer.degree in _DEGREES and finer.dofs <= max_dofs else None


def _estimates(steps: list[np.ndarray]) -> np.ndarray:
    """The values do not move one way, so none is trusted more than those below it."""
    if len(steps) < _LEAST_STEPS:
        return np.full(len(steps[-1]), np.nan)
    earlier, last = np.abs(np.diff(steps[-3:], axis=0))
    return np.maximum.accumulate(last + _EARLIER_PART * earlier)
