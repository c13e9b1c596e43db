"""The automatic method: plan an hp discretisation, improve it, and check it against a finer one."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from steklov_fx.adaptivity.cusp_detection import check_cusps
from steklov_fx.adaptivity.formula_mesh import UNRESOLVED_PEAK
from steklov_fx.adaptivity.improvement import HIGHEST_DEGREE, enriched, improved
from steklov_fx.adaptivity.plan import Demand, Plan, first_plan, plan_sizing
from steklov_fx.adaptivity.trial import Trial, try_plan
from steklov_fx.algebra.capacity import max_unknowns
from steklov_fx.algebra.eigenpairs import TooFewEigenvalues
from steklov_fx.fem.domains import survey_domain, triangulation_share
from steklov_fx.formulations.answers import as_result
from steklov_fx.model.problems import Source, Steklov
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum, Step
from steklov_fx.parallel import on_root, together
from steklov_fx.progress import report

DEFAULT_RTOL = {2: 1e-8, 3: 1e-4}
_MOST_SOLVES = 60
_BLIND = 100  # a check this far above the cells' prediction, and not falling, shows round-off
_ONE_DEGREE = 5  # the least by which one more degree divides the error
_SPARE = 0.6  # of the tolerance, the part that the predicted error of the coarser solve may take


def solve(problem: Steklov | Source, method: Any, request: Request) -> Spectrum | Solution:
    survey = survey_domain(problem, request.comm)
    on_root(request.comm, lambda: check_cusps(problem))
    rtol = request.rtol or DEFAULT_RTOL[survey.dimension]
    demand = Demand.of(problem, survey, request.count, rtol)
    # The estimate keeps every cell's matrix, so only the routes that factor set the limit.
    room = max_unknowns(
        request.comm, survey.dimension, demand.degree + 1, request.count, "shift-invert"
    )
    search = _Search(problem, request, rtol, min(request.max_dofs or room, room))
    share = triangulation_share(problem, plan_sizing(problem, survey, demand), request.comm)
    return search.run(search.on_root(lambda: first_plan(problem, share, demand, search.max_dofs)))


@dataclass
class _Search:
    """The state of one automatic solve. Plans live on rank 0, and are None elsewhere."""

    problem: Steklov | Source
    request: Request
    rtol: float
    max_dofs: int
    optimism: float = 1.0  # by how much the last check exceeded what the cells had predicted
    checks: int = 0
    obstacle: str = ""
    history: list[Step] = field(default_factory=list)
    excesses: list[float] = field(default_factory=list)
    start: float = field(default_factory=time.perf_counter)

    def run(self, plan: Plan | None) -> Spectrum | Solution:
        trial, best_miss = self.attempt(plan), np.inf
        while True:
            while (better := self.improve(trial)) is not None:
                self.record(trial)
                trial = better
            self.record(trial)
            finer, estimates = self.check(trial)
            count = min(self.request.count, len(estimates))
            misses = (estimates / self.tolerances(finer))[:count]
            # Once round-off or the geometry is most of the estimate, refining cannot help.
            curable = (misses > 1) & (estimates > 4 * finer.floor)[:count]
            miss = float(misses.max())
            stalled = self.optimism > _BLIND and miss > best_miss / 2
            if not curable.any() or stalled or self.obstacle or not self.fits(finer.plan):
                return self.finish(finer, estimates, miss)
            best_miss = min(best_miss, miss)
            predicted = max(trial.excess(self.tolerances(trial)), miss / _BLIND**2)
            self.optimism = max(self.optimism, miss / predicted)
            if finer.degree <= HIGHEST_DEGREE[finer.discrete.medium.dimension]:
                trial = finer
            else:
                self.record(finer, estimates)
                self.optimism *= 1.5

    def on_root(self, work: Any) -> Any:
        """The value of `work` on rank 0, and None elsewhere."""
        with together(self.request.comm):
            return work() if self.request.comm.rank == 0 else None

    def agreed(self, work: Any) -> Any:
        return self.request.comm.bcast(self.on_root(work))

    def fits(self, plan: Any) -> bool:
        """Whether the plan exists, and the solve that would check it is within the limit."""
        holds = self.agreed(
            lambda: plan is not None and replace(plan, degree=plan.degree + 1).dofs <= self.max_dofs
        )
        if not holds and not self.obstacle:
            self.obstacle = f"the limit of {self.max_dofs:,} unknowns (max_dofs) was reached"
        return bool(holds)

    def attempt(self, plan: Any) -> Trial:
        try:
            return try_plan(plan, self.problem, self.request, self.rtol)
        except TooFewEigenvalues:
            outer = self.on_root(lambda: (plan.graded.mesh.pieces >= 0).any(axis=1))
            finer = self.on_root(lambda: replace(plan, graded=plan.graded.bisected(outer)))
            if not self.fits(finer):
                raise
        return self.attempt(finer)

    def tolerances(self, trial: Trial) -> np.ndarray:
        return self.rtol * trial.discrete.scales.clip(min=np.finfo(float).tiny ** 0.5)

    def allowed(self, trial: Trial) -> np.ndarray:
        """The error that the cells may predict."""
        reachable = np.maximum(self.tolerances(trial) - trial.floor, trial.floor / 4)
        return _SPARE * reachable / self.optimism

    def improve(self, trial: Trial) -> Trial | None:
        """A better solve, or None if this one is ready for its check or cannot be improved."""
        allowed = self.allowed(trial)
        excess = trial.excess(allowed)
        self.excesses.append(excess)
        # A small excess is left to the check, whose higher degree may cure it at no extra cost.
        can_rise = trial.degree < HIGHEST_DEGREE[trial.discrete.medium.dimension]
        smooth = (trial.summed(trial.quadrature) / allowed)[: trial.wanted].max() < 0.5
        if excess <= (_ONE_DEGREE if can_rise and smooth and self.checks < 2 else 1):
            return None
        if self.obstacle:
            return None
        if self.is_hopeless(trial):
            self.obstacle = f"it would take more than {self.max_dofs:,} unknowns (max_dofs)"
            return None
        # Where the full cure is too large, cure less.
        for keep in (max(0.4, excess / 1000), excess / 10, excess / 2):
            needs: Any = trial.needs(allowed, max(keep, 0.4))
            plan = self.on_root(lambda: improved(trial.plan, needs))  # noqa: B023
            if self.agreed(lambda: plan is None):  # noqa: B023
                self.obstacle = "a singularity needs cells smaller than floating point can hold"
                return None
            self.obstacle = ""
            if self.fits(plan):
                return self.attempt(plan)
        return None

    def is_hopeless(self, trial: Trial) -> bool:
        """Whether the rate of the last solves puts the tolerance far beyond the limit."""
        if len(self.history) >= _MOST_SOLVES:
            return True
        dofs = trial.discrete.dofs
        if len(self.history) < 3 or dofs < 100_000:
            return False
        growth = np.log(max(dofs / self.history[-3].dofs, 1.01))
        rate = np.log(self.excesses[-4] / self.excesses[-1]) / growth
        return bool(np.log(self.excesses[-1]) > rate * np.log(2 * self.max_dofs / dofs))

    def check(self, trial: Trial) -> tuple[Trial, np.ndarray]:
        """A finer solve, and the estimates of its errors."""
        self.checks += 1
        allowed = self.allowed(trial)
        needs: Any = trial.needs(allowed, max(trial.excess(allowed) / 4, 0.01))
        made = self.on_root(lambda: enriched(trial.plan, needs, self.max_dofs))
        finer = self.attempt(made and made[0])
        values = finer.discrete.values
        shared = min(len(values), len(trial.discrete.values))
        change = np.abs(values[:shared] - trial.discrete.values[:shared])
        change = np.pad(change, (0, len(values) - shared), mode="edge")
        estimates = self.agreed(lambda: made[1]) * change
        estimates += finer.summed(3 * finer.missing + finer.quadrature) + finer.floor
        # Values that may swap places share their doubt.
        near = np.abs(values[:, None] - values) <= estimates[:, None] + estimates
        estimates = (near * estimates).max(axis=1)
        estimates[: finer.discrete.traits.zeros] = 0
        return finer, estimates

    def record(self, trial: Trial, estimates: np.ndarray | None = None) -> None:
        values = trial.discrete.values[: self.request.count]
        estimates = np.full(len(values), np.nan) if estimates is None else estimates[: len(values)]
        seconds = time.perf_counter() - self.start
        self.history.append(Step(trial.discrete.dofs, values, estimates, np.nan, seconds))
        report(self.history[-1])

    def finish(self, trial: Trial, estimates: np.ndarray, miss: float) -> Spectrum | Solution:
        self.record(trial, estimates)
        blind = self.agreed(lambda: trial.plan.blind)
        warnings: tuple[str, ...] = ()
        if miss > 1:
            cause = self.obstacle or "round-off and the geometry's own accuracy allow no better"
            warnings = (
                f"The tolerance {self.rtol:g} was not met: {cause}. The relative error is at most "
                f"{miss * self.rtol:.1e}.",
            )
        if blind:
            warnings += (UNRESOLVED_PEAK,)
        return as_result(
            trial.discrete,
            self.request.count,
            estimates,
            warnings=warnings,
            converged=miss <= 1 and not blind,
            history=tuple(self.history),
            dofs=max(step.dofs for step in self.history),
        )
