"""Solve, estimate, mark, refine: the one loop, for any formulation.

The indicator η² is cheap, and marks the cells on every pass. A reference solve is dear, and turns
η² into errors: on the first pass, once on the way, and when η² says that the tolerance is met.
"""

import time
from dataclasses import replace

import numpy as np

from steklov_fx.adaptivity.first_mesh import unknown_limit
from steklov_fx.adaptivity.marking import refine_worst, slow_cells, too_small_to_split
from steklov_fx.adaptivity.reference import WIDEST_RATIO, measure
from steklov_fx.adaptivity.stage import Stage, space_size
from steklov_fx.algebra.eigenpairs import TooFewEigenvalues
from steklov_fx.errors import InputError
from steklov_fx.fem.mesh import TaggedMesh
from steklov_fx.fem.refinement import Refined, refine
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.formulation import Formulation
from steklov_fx.model.problems import Problem
from steklov_fx.model.request import MAX_COUNT, Request
from steklov_fx.model.results import Solution, Spectrum, Step
from steklov_fx.progress import report

_FRACTION = 0.5  # Dörfler's θ
_AIM = 0.9  # of the tolerance, since η² foretells the estimate only roughly
# A singular mode may lie beyond the wanted ones on a coarse mesh, and among them on a fine one.
_GUARDS = 2
_WIDEST_CLUSTER = 0.1  # relative
_TINY = 1e-290


def adapt(
    formulation: Formulation, problem: Problem, tagged: TaggedMesh, request: Request
) -> Spectrum | Solution:
    """Refine the mesh until `request.rtol` is met, or cannot be. Collective."""
    loop = _Loop(formulation, tagged.dimension, request)
    while True:
        try:
            stage = Stage.first(formulation, problem, tagged, loop.guarded, loop.gap(0))
            errors = loop.measured(stage)
            break
        except TooFewEigenvalues as few:
            tagged = refine(tagged)
            if loop.load(tagged) > 1:
                raise loop.no_room(few) from None
    return loop.run(stage, errors)


class _Loop:
    """Errors here are those that refinement removes. A stage's `floor` comes on top of them."""

    def __init__(self, formulation: Formulation, dimension: int, request: Request) -> None:
        assert request.rtol is not None
        self.formulation, self.request, self.rtol = formulation, request, request.rtol
        self.guarded = replace(request, count=min(request.count + _GUARDS, MAX_COUNT))
        self.began = time.perf_counter()
        both = (formulation, formulation.enriched())
        self.limits = {each: unknown_limit(each, dimension, request) for each in both}
        self.history: list[Step] = []
        self.most_dofs = 0
        self.factors = np.empty(0)  # each value's error for a unit of η², as last measured
        self.noisiness = 0.0  # the round-off of a reference, over that of its solve
        # A mesh whose error is this many tolerances has about a quarter of the last one's unknowns.
        self.rehearsal = min(4 ** (2 * formulation.degree / dimension), 100)

    def run(self, stage: Stage, errors: np.ndarray) -> Spectrum | Solution:
        is_measured, measured_excess = True, self.excess(stage, errors).max()
        suspects = np.zeros(stage.tagged.owned_cells, dtype=bool)
        while True:
            excess = self.excess(stage, errors).max()
            if not is_measured and (excess <= 1 or excess <= self.rehearsal < measured_excess / 3):
                errors, is_measured = self.measured(stage), True
                excess = measured_excess = self.excess(stage, errors).max()
            refined = self.refined(stage, errors, suspects) if excess > 1 else None
            if refined is None and not is_measured:
                errors, is_measured = self.measured(stage), True
            self.record(stage, self.estimates(stage, errors) if is_measured else errors * np.nan)
            if refined is None:
                return self.result(stage, errors)
            gap = self.gap((errors / stage.scales)[: self.request.count][-1])
            before, stage = stage, stage.then(self.formulation, refined, self.guarded, gap)
            suspects = slow_cells(before.tagged, before.relative, refined, stage.relative)
            del before
            errors, is_measured = self.foretold(stage), False

    def load(self, tagged: TaggedMesh) -> float:
        """The part of the limit that a mesh takes. Its reference needs room to be refined."""
        own, reference = (space_size(each, tagged) / most for each, most in self.limits.items())
        return max(own, 1.15 * reference)

    def gap(self, relative_error: float) -> float:
        """Values this close may be one cluster, which the mesh has split."""
        return min(4 * max(relative_error, self.rtol), _WIDEST_CLUSTER)

    def slack(self, stage: Stage) -> np.ndarray:
        """A value beyond the wanted ones need only stay clear of them, or join their cluster."""
        return 0.3 * (stage.values - stage.values[: self.request.count][-1]).clip(min=0)

    def excess(self, stage: Stage, errors: np.ndarray) -> np.ndarray:
        """Each value's error over its target, which is the floor if that is in the way."""
        tolerances, floor = self.rtol * stage.scales + self.slack(stage), stage.floor
        target = np.where(floor < 0.9 * tolerances, tolerances - floor, floor)
        return errors / np.maximum(target, self.noisiness * stage.discrete.roundoff + _TINY)

    def measured(self, stage: Stage) -> np.ndarray:
        limit = self.limits[self.formulation.enriched()]
        errors, noise, dofs = measure(stage, self.rtol * stage.scales, self.slack(stage), limit)
        self.most_dofs = max(self.most_dofs, dofs)
        self.noisiness = float((noise / np.maximum(stage.discrete.roundoff, _TINY)).max())
        pooled = (errors / stage.scales).sum() / max((stage.indicator / stage.scales).sum(), _TINY)
        # A mode that the space holds exactly has round-off for both, and their ratio means nothing.
        usable = (errors > 3 * noise) & (errors < WIDEST_RATIO * pooled * stage.indicator)
        self.factors = np.where(usable, errors, 0) / np.where(usable, stage.indicator, 1)
        self.factors[~usable] = pooled * usable.any()
        return errors + stage.quadrature_error

    def foretold(self, stage: Stage) -> np.ndarray:
        missing = max(0, len(stage.values) - len(self.factors))
        self.factors = np.pad(self.factors, (0, missing), mode="edge")[: len(stage.values)]
        return self.factors * stage.indicator + stage.quadrature_error

    def refined(self, stage: Stage, errors: np.ndarray, suspects: np.ndarray) -> Refined | None:
        excess = self.excess(stage, errors)
        weights = excess**2 / np.maximum(errors, _TINY)  # those far from their targets count most
        shares = (stage.indicators * self.factors + stage.quadrature_errors) @ weights
        # Near the tolerance, a full step would overshoot it.
        fraction = float(np.clip(1.5 * (1 - _AIM / excess.max()), 0.2, _FRACTION))
        return refine_worst(stage.tagged, shares, fraction, self.load, suspects=suspects)

    def estimates(self, stage: Stage, errors: np.ndarray) -> np.ndarray:
        """A later value that has missed its target might belong among the wanted ones."""
        later = np.arange(len(errors)) >= self.request.count
        unsettled = later & (self.excess(stage, errors) > 1)
        lowest = (stage.values - errors)[unsettled].min(initial=np.inf)
        intrusion = np.where(later, 0, stage.values - lowest)
        intrusion[: stage.discrete.traits.zeros] = 0
        return np.maximum(errors, intrusion) + stage.floor

    def record(self, stage: Stage, estimates: np.ndarray) -> None:
        wanted, dofs = slice(self.request.count), stage.discrete.dofs
        seconds = max(self.request.comm.allgather(time.perf_counter() - self.began))
        indicator = float(stage.indicator[wanted].sum())
        self.history.append(Step(dofs, stage.values[wanted], estimates[wanted], indicator, seconds))
        self.most_dofs = max(self.most_dofs, dofs)
        report(self.history[-1])

    def result(self, stage: Stage, errors: np.ndarray) -> Spectrum | Solution:
        estimates = self.estimates(stage, errors)
        worst = (estimates / stage.scales)[: self.request.count].max()
        warnings = []
        if self.most_dofs > (self.request.max_dofs or self.most_dofs):
            warnings.append(
                f"Estimating the error on the first mesh took {self.most_dofs:,} unknowns, which "
                "is more than max_dofs."
            )
        if worst > self.rtol:
            warnings.append(
                f"rtol = {self.rtol:g} was not met: the estimated relative error is {worst:.1e}. "
                + self.obstacle(stage, errors)
            )
        return as_result(
            stage.discrete,
            self.request.count,
            estimates,
            warnings=tuple(warnings),
            dofs=self.most_dofs,
            converged=bool(worst <= self.rtol),
            history=tuple(self.history),
        )

    def obstacle(self, stage: Stage, errors: np.ndarray) -> str:
        if self.excess(stage, errors).max() <= 1:
            return "Round-off, or the accuracy of the geometry, allows no better. Raise rtol."
        if self.request.comm.allreduce(too_small_to_split(stage.tagged).sum()):
            return "The cells at a singularity are as small as round-off allows. Raise rtol."
        if self.request.max_dofs in self.limits.values():
            return f"max_dofs = {self.request.max_dofs:,} is reached. Raise it, or the degree."
        return "A finer mesh would not fit in memory. Raise the degree, or rtol."

    def no_room(self, few: TooFewEigenvalues) -> InputError:
        return InputError(
            f"count: estimating {self.request.count} eigenvalues takes {few.count}, and the finest "
            f"mesh within {min(self.limits.values()):,} unknowns has only {few.available}. Lower "
            "count, or raise max_dofs"
        )
