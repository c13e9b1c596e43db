"""The automatic method for a plate: interior penalty of high degree, on a graded mesh.

The residuals refine the mesh. A solve one degree higher then checks them, and is the answer. The
two share their corner cells, so the estimate is their difference plus the finer one's own
residual and corner terms.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from steklov_fx.adaptivity.biharmonic_convex import convex_plan, solve_convex
from steklov_fx.adaptivity.biharmonic_errors import PlateTrial, try_mesh
from steklov_fx.adaptivity.biharmonic_plan import (
    checking_dofs,
    cusp_mesh,
    first_plan,
    improved,
    outlook,
    plate_degree,
    plate_sizing,
)
from steklov_fx.adaptivity.plan import geometry_degree
from steklov_fx.algebra.capacity import max_unknowns
from steklov_fx.algebra.eigenpairs import TooFewEigenvalues
from steklov_fx.fem.domains import triangulation_share
from steklov_fx.fem.mesh import distribute, root_share
from steklov_fx.formulations.answers import as_result
from steklov_fx.meshing.sizing import Survey
from steklov_fx.model.problems import Biharmonic
from steklov_fx.model.request import Request
from steklov_fx.model.results import Spectrum, Step
from steklov_fx.model.shapes import Cusp
from steklov_fx.parallel import on_root, together
from steklov_fx.progress import report

_SPARE = 0.7  # of the tolerance, the part that the predicted error of the coarser solve may take
_FILL = 4  # the matrices join neighbouring cells, and take this many times Lagrange's memory
_MOST_SOLVES = 40
_LARGE = {2: 100_000, 3: 30_000}  # beyond this many unknowns, go on only if the goal is in sight
_CORNERS = (
    "the error at a corner falls too slowly for the smallest cells that floating point can hold"
)


def solve_graded(problem: Biharmonic, survey: Survey, request: Request, rtol: float) -> Spectrum:
    comm, dimension = request.comm, survey.dimension
    degree = plate_degree(dimension, rtol) + 1
    room = max_unknowns(comm, dimension, degree, request.count, "shift-invert") // _FILL
    search = _Search(problem, request, rtol, min(request.max_dofs or room, room))
    sizing = plate_sizing(problem, survey, request.count, rtol)
    if isinstance(problem.domain.source, Cusp):
        mesh = root_share(comm, lambda: cusp_mesh(problem.domain, sizing, rtol))
    else:
        mesh = triangulation_share(problem, sizing, comm)
    search.replan(lambda: convex_plan(mesh, request.count, search.max_dofs))
    if on_root(comm, lambda: search.plan is not None):
        return solve_convex(problem, search.plan, request, rtol, search.max_dofs)
    search.replan(lambda: first_plan(problem, mesh, rtol, search.max_dofs))
    return search.run()


class _Search:
    """The plan lives on rank 0, and is None elsewhere."""

    def __init__(self, problem: Biharmonic, request: Request, rtol: float, max_dofs: int) -> None:
        self.problem, self.request, self.rtol, self.max_dofs = problem, request, rtol, max_dofs
        self.comm, self.start = request.comm, time.perf_counter()
        self.plan: Any = None
        self.optimism = 1.0  # by how much the last check exceeded what the cells had predicted
        self.obstacle = ""
        self.history: list[Step] = []
        self.progress: list[tuple[int, float]] = []  # unknowns and excess, on rank 0

    def run(self) -> Spectrum:
        trial = self.attempt()
        while True:
            while self.improve(trial):
                self.record(trial)
                trial = self.attempt()
            self.record(trial)
            finer = self.attempt(extra_degree=1)
            estimates = _estimates(trial, finer)
            self.record(finer, estimates)
            miss = float((self.history[-1].estimates / self.history[-1].values).max()) / self.rtol
            if miss <= 1 or self.obstacle:
                return self.finish(finer, estimates, miss)
            self.optimism *= miss
            while not self.improve(trial):
                if self.obstacle:
                    return self.finish(finer, estimates, miss)
                self.optimism *= 1.5
            trial = self.attempt()

    def replan(self, work: Callable[[], Any]) -> None:
        with together(self.comm):
            self.plan = work() if self.comm.rank == 0 else None

    def attempt(self, extra_degree: int = 0) -> PlateTrial:
        degree = on_root(self.comm, lambda: self.plan.degree) + extra_degree
        share = root_share(self.comm, lambda: self.plan.graded.mesh)
        tagged = distribute(share, self.comm, degree=geometry_degree(share))
        try:
            gap = min(max(1e-6, 3 * self.rtol), 0.1)
            return try_mesh(tagged, degree, self.problem, self.request, gap)
        except TooFewEigenvalues:
            self.replan(lambda: improved(self.plan, self.plan.graded.mesh.pieces >= 0, 0))
            if not on_root(self.comm, lambda: checking_dofs(self.plan) <= self.max_dofs):
                raise
        return self.attempt(extra_degree)

    def improve(self, trial: PlateTrial) -> bool:
        """Replace the plan, unless it is ready for its check or cannot be improved."""
        cells: Any = trial.gathered()
        changed, self.obstacle = on_root(self.comm, lambda: self.next_plan(trial, cells))
        return changed

    def next_plan(self, trial: PlateTrial, cells: np.ndarray) -> tuple[bool, str]:
        """Whether the plan changed, and what stands between it and the tolerance."""
        wanted = slice(self.request.count)
        curable, stuck, eventual = outlook(self.plan, *cells[..., wanted])
        floor = trial.floor[wanted]
        tolerances = _SPARE * self.rtol * trial.discrete.values[wanted] / self.optimism
        # Where the tolerance is out of reach, stop near the best that is within it.
        targets = np.maximum(tolerances, 1.5 * (eventual + floor))
        shares = curable / (targets - stuck - floor)
        excess = float(shares.sum(axis=0).max())
        if excess <= 1:
            if (targets == tolerances).all():
                return False, ""
            by_corners = (eventual / tolerances).max() > (floor / tolerances).max()
            return False, _CORNERS if by_corners else "round-off or the geometry allows no better"
        self.progress.append((trial.discrete.dofs, excess))
        limit = f"it would take more than {self.max_dofs:,} unknowns (max_dofs, or the memory)"
        if self.is_hopeless():
            return False, limit
        for gain in (300, 10, 2, 1.3):  # cure less if that fits
            plan = improved(self.plan, shares, max(excess / gain, 0.4))
            if plan is None:
                return False, _CORNERS
            if checking_dofs(plan) <= self.max_dofs:
                self.plan = plan
                return True, ""
        return False, limit

    def is_hopeless(self) -> bool:
        """Whether the rate of the last solves puts the target beyond the limit."""
        if len(self.progress) < 3:
            return False
        (then, before), _, (now, excess) = self.progress[-3:]
        if now < _LARGE[self.plan.graded.mesh.dimension]:
            return len(self.progress) >= _MOST_SOLVES
        rate = np.log(before / excess) / np.log(max(now / then, 1.01))
        return bool(np.log(excess) > rate * np.log(self.max_dofs / now))

    def record(self, trial: PlateTrial, estimates: np.ndarray | None = None) -> None:
        values = trial.discrete.values[: self.request.count]
        estimates = np.full(len(values), np.nan) if estimates is None else estimates[: len(values)]
        seconds = max(self.comm.allgather(time.perf_counter() - self.start))
        self.history.append(Step(trial.discrete.dofs, values, estimates, np.nan, seconds))
        report(self.history[-1])

    def finish(self, trial: PlateTrial, estimates: np.ndarray, miss: float) -> Spectrum:
        warning = (
            f"The tolerance {self.rtol:g} was not met: {self.obstacle}. The relative error is at "
            f"most {miss * self.rtol:.1e}."
        )
        result = as_result(
            trial.discrete,
            self.request.count,
            estimates,
            warnings=(warning,) * (miss > 1),
            converged=miss <= 1,
            history=tuple(self.history),
            dofs=max(step.dofs for step in self.history),
        )
        assert isinstance(result, Spectrum)
        return result


def _estimates(coarser: PlateTrial, finer: PlateTrial) -> np.ndarray:
    values = finer.discrete.values
    shared = min(len(values), len(coarser.discrete.values))
    change = np.abs(values[:shared] - coarser.discrete.values[:shared])
    estimates = np.pad(change, (0, len(values) - shared), mode="edge") + finer.errors
    # Values that may swap places share their doubt.
    near = np.abs(values[:, None] - values) <= estimates[:, None] + estimates
    return (near * estimates).max(axis=1)
