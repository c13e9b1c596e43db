"""`Lagrange` and `DG` on the cusp's graded meshes: one solve, or finer ones up to a tolerance.

Refinement cannot see what it misses in the tip, so errors are measured against `Auto`'s answer.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from steklov_fx.adaptivity.cusp_auto import shortfall, solve_auto
from steklov_fx.adaptivity.elements import formulation_of
from steklov_fx.adaptivity.first_mesh import coarseness_warnings, unknown_limit
from steklov_fx.errors import InputError
from steklov_fx.fem.domains import survey_domain
from steklov_fx.fem.mesh import distribute, root_share
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.cusp_curve import ExactCurveFormulation
from steklov_fx.formulations.discrete import solve_discrete
from steklov_fx.formulations.formulation import Formulation
from steklov_fx.meshing import cusp
from steklov_fx.model import clusters
from steklov_fx.model.conditions import Condition, piece_conditions
from steklov_fx.model.methods import DG, Lagrange
from steklov_fx.model.problems import Source, Steklov
from steklov_fx.model.request import MAX_COUNT, Request
from steklov_fx.model.results import Solution, Spectrum, Step, values_of
from steklov_fx.progress import listening, report

SLOW_TIP = (
    "Elements converge slowly at the tip of a cusp: the values may be several percent too high, "
    "and far more from an exponent of 1.7 on. Give rtol, or use the auto method, for estimates."
)


def solve_graded(
    problem: Steklov | Source, method: Lagrange | DG, request: Request
) -> Spectrum | Solution:
    if method.structured:
        raise InputError("structured: no uniform grid fits the cusp; leave it out")
    conditions = piece_conditions(problem, survey_domain(problem, request.comm).labels)
    formulation = formulation_of(method)
    if isinstance(method, Lagrange) and method.degree == 1 and isinstance(problem, Steklov):
        formulation = ExactCurveFormulation()
        request = replace(request, route="schur") if request.route == "auto" else request
    waves = 1 if isinstance(problem, Source) else request.count
    size = method.mesh_size or min(method.degree / max(32, 4 * waves), 0.125)
    limit = unknown_limit(formulation, 2, request)
    meshes = _Meshes(problem, method, formulation, request)
    while method.mesh_size is None and size < 0.5 and meshes.unknowns(size) > limit:
        size *= 1.1
    if meshes.unknowns(size) > limit:
        raise InputError(
            f"mesh_size: a size of {size:.3g} would make about {meshes.unknowns(size):.2g} "
            f"unknowns, and max_dofs or the memory allows {limit:,}. Use a larger mesh_size"
        )
    if request.rtol is not None:
        return _to_tolerance(meshes, size, limit, request.rtol)
    result = meshes.solve(size)
    at_tip = conditions[[cusp.CURVE, cusp.BOTTOM]]
    slow = Condition.STEKLOV in at_tip and Condition.DIRICHLET not in at_tip
    return replace(result, warnings=result.warnings + (SLOW_TIP,) * slow)


class _Meshes:
    """The family of graded meshes of one method."""

    def __init__(
        self,
        problem: Steklov | Source,
        method: Lagrange | DG,
        formulation: Formulation,
        request: Request,
    ) -> None:
        self.problem, self.formulation, self.request = problem, formulation, request
        self.exponent, grading = cusp.exponent_of(problem.domain), getattr(method, "grading", None)
        self.grading = grading or "table"
        as_in_paper = grading is not None or (method.mesh_size is not None and request.rtol is None)
        self.order = 1 if as_in_paper else method.degree

    def unknowns(self, size: float) -> float:
        """No fewer than the mesh has."""
        parts = self._lines(size)[1]
        return self.formulation.unknowns(2.0 * (parts + 1).sum() + 2 * parts[-1], 2)

    def solve(self, size: float) -> Any:
        problem, degree, comm = self.problem, self.formulation.degree, self.request.comm
        report("meshing")
        share = root_share(
            comm, lambda: cusp.graded_mesh(problem.domain, *self._lines(size), degree)
        )
        tagged = distribute(share, comm, degree=degree)
        discrete = solve_discrete(self.formulation, problem, tagged, self.request)
        warnings = coarseness_warnings(problem, tagged, degree)
        return as_result(discrete, self.request.count, warnings=warnings)

    def _lines(self, size: float) -> tuple[np.ndarray, np.ndarray]:
        return cusp.vertical_lines(self.exponent, size, self.grading, self.order)


def _to_tolerance(meshes: _Meshes, size: float, limit: int, rtol: float) -> Spectrum | Solution:
    start, request = time.perf_counter(), meshes.request
    with listening(None):
        aim = max(min(rtol / 20, 1e-4), 1e-11)
        count = min(request.count + 1, MAX_COUNT)  # one more shows the scale and the last gap
        reference = solve_auto(meshes.problem, Request(comm=request.comm, count=count, rtol=aim))
    truth, doubt = values_of(reference)
    scales = np.abs(truth)
    scales = np.where(scales > 0, scales, scales[scales > 0].min(initial=np.inf))
    history: list[Step] = []
    best, least = None, np.inf
    cause = f"more than {limit:,} unknowns would be needed; raise max_dofs or the degree"
    while True:
        result = meshes.solve(size)
        values = values_of(result)[0]
        n = len(values)
        estimates = 1.1 * np.abs(values - truth[:n]) + doubt[:n]
        history.append(Step(result.dofs, values, estimates, np.nan, time.perf_counter() - start))
        report(history[-1])
        worst, before = float((estimates / scales[:n]).max()), least
        if worst < least:
            best, least = _with_estimates(result, reference, estimates), worst
        if worst <= rtol:
            break
        if (doubt / scales)[:n].max() > max(rtol, worst / 4):
            cause = "the auto method, against which errors are measured, reaches no more"
            break
        # What going on to the limit would gain, at twice the rate of the last step.
        hope = min(worst / before, 1) ** np.log2(limit / result.dofs)
        if len(history) >= 3 and worst * hope > rtol and result.dofs > 20_000:
            cause = "elements gain too slowly on this cusp; use the auto method"
            break
        finer = [f * size for f in (0.5, 0.65, 0.8) if meshes.unknowns(f * size) <= limit]
        if not finer:
            break
        size = finer[0]
    assert best is not None
    warnings = best.warnings + shortfall(rtol, least, cause)
    dofs = max(step.dofs for step in history)
    return replace(
        best, converged=least <= rtol, warnings=warnings, history=tuple(history), dofs=dofs
    )


def _with_estimates(result: Any, reference: Any, estimates: np.ndarray) -> Any:
    if isinstance(result, Solution):
        return replace(result, energy_estimate=float(estimates[0]))
    values = np.append(result.values, reference.values[-1])
    alike = clusters.multiplicities(values, np.append(estimates, reference.estimates[-1]))
    return replace(result, estimates=estimates, multiplicities=alike[:-1])
