"""`Auto` on the cusp: refine the strip and deepen its cut until the tolerance is met."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from steklov_fx.adaptivity.auto import DEFAULT_RTOL
from steklov_fx.adaptivity.cusp_errors import Errors, measure
from steklov_fx.adaptivity.cusp_grid import Landmarks, find_landmarks, first_space, refined
from steklov_fx.adaptivity.cusp_tip import Tip
from steklov_fx.algebra.capacity import max_unknowns
from steklov_fx.algebra.eigenpairs import TooFewEigenvalues
from steklov_fx.errors import InputError
from steklov_fx.formulations.cusp_field import CuspField
from steklov_fx.formulations.cusp_forms import CuspForms
from steklov_fx.formulations.cusp_solve import StripSolve, solve_strip
from steklov_fx.formulations.cusp_space import StripSpace
from steklov_fx.model import clusters
from steklov_fx.model.problems import Source, Steklov
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum, Step
from steklov_fx.parallel import on_root
from steklov_fx.progress import report

_SAFETY = 3.0
_UNRESOLVED = 0.2  # from this relative error on, nothing is known of a value but its size
_MAX_PASSES = 40


@dataclass(frozen=True, eq=False)
class _Pass:
    solve: StripSolve
    errors: Errors
    safety: np.ndarray  # the multiple of `errors.discretisation` that is reported
    tip: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return np.where(np.arange(len(self.tip)) < self.solve.zeros, 0, self.errors.values)

    @property
    def scales(self) -> np.ndarray:
        return clusters.scales(self.values, self.solve.zeros).clip(min=1e-300)

    @property
    def estimates(self) -> np.ndarray:
        blur = self.safety * self.errors.discretisation
        blur = np.where(blur > _UNRESOLVED * self.scales, np.maximum(blur, self.scales), blur)
        return blur + self.tip + self.errors.round_off

    def worst(self, count: int) -> float:
        return float((self.estimates / self.scales)[:count].max())


def solve_auto(problem: Steklov | Source, request: Request) -> Spectrum | Solution:
    start, comm, rtol = time.perf_counter(), request.comm, request.rtol or DEFAULT_RTOL[2]
    forms = CuspForms(problem)
    tip, landmarks = Tip(forms), find_landmarks(forms)
    count = 1 if forms.is_source else request.count
    # A kink across the grid gains little from more, and takes minutes.
    limit = request.max_dofs or min(
        100_000 + 2000 * count, max_unknowns(comm, 2, 12, count, "auto")
    )
    space = _first_space(forms, landmarks, count, rtol, tip, limit)
    last: _Pass | None = None
    history: list[Step] = []
    cause = f"it would take more than {limit:,} unknowns; raise max_dofs"
    for _ in range(_MAX_PASSES):
        report(f"solving for {space.dofs:,} unknowns")
        try:
            solve = solve_strip(forms, space, request, max(1e-6, 4 * rtol))
        except TooFewEigenvalues:
            everywhere = np.ones(space.columns + space.rows)
            if (finer := refined(space, landmarks, everywhere, space.s[0], limit)) is None:
                raise InputError(f"max_dofs: {limit:,} is too few for {count} values") from None
            space = finer
            continue
        errors = measure(forms, solve, comm)
        safety = _safety(errors, last)
        last = _Pass(solve, errors, safety, tip.errors(solve, errors.values, errors.at_cut))
        seconds = time.perf_counter() - start
        history.append(
            Step(space.dofs, last.values[:count], last.estimates[:count], np.nan, seconds)
        )
        report(history[-1])
        finer, obstacle = on_root(comm, partial(_plan, last, count, rtol, tip, landmarks, limit))
        if finer is None:
            cause = obstacle or cause
            break
        space = finer
    assert last is not None
    return _result(last, forms, request, count, rtol, cause, tuple(history))


def shortfall(rtol: float, worst: float, cause: str) -> tuple[str, ...]:
    """The warning that the `worst` relative estimate misses the tolerance, if it does."""
    missed = f"The tolerance {rtol:g} was not met: the estimate is {worst:.1e}, and {cause}."
    return (missed,) * (worst > rtol)


def _first_space(
    forms: CuspForms, landmarks: Landmarks, count: int, rtol: float, tip: Tip, limit: int
) -> StripSpace:
    """With a poorer one to fall back on where `max_dofs` is small."""
    for waves, aim in ((count, rtol), (count, max(rtol, 1e-5)), (1, max(rtol, 1e-2))):
        space = first_space(forms.exponent, landmarks, waves, aim, tip.deepest)
        if space.dofs <= limit:
            return space
    raise InputError(f"max_dofs: the smallest space on this cusp has {space.dofs:,} unknowns")


def _safety(errors: Errors, previous: _Pass | None) -> np.ndarray:
    """Larger where the last refinement moved a value by more than its measured error fell."""
    safety = np.full(len(errors.values), _SAFETY)
    if previous is not None:
        n = min(len(safety), len(previous.tip))
        moved = np.abs(previous.errors.values[:n] - errors.values[:n])
        moved -= previous.tip[:n] + previous.errors.round_off[:n] + errors.round_off[:n]
        before = previous.errors.discretisation[:n]
        fell = np.maximum(before - errors.discretisation[:n], 0.05 * before).clip(min=1e-300)
        safety[:n] = np.clip(2 * moved / fell, _SAFETY, 100)
    return safety


def _plan(
    last: _Pass, count: int, rtol: float, tip: Tip, landmarks: Landmarks, limit: int
) -> tuple[StripSpace | None, str]:
    """The next space. If there is none: what keeps the estimates up, unless it is the limit."""
    space, errors = last.solve.space, last.errors
    allowed = rtol * last.scales
    # The values beyond the wanted ones need only be told from them.
    allowed[count:] = np.maximum(
        allowed[count:], (last.values[count:] - last.values[count - 1]) / 4
    )
    if (last.estimates <= allowed).all():
        return None, ""
    at_bottom = space.s[0] <= tip.deepest
    floor = errors.round_off + last.tip * at_bottom
    obstacle = ""
    if (floor > allowed)[:count].any():
        obstacle = "round-off allows no more"
        if at_bottom and (last.tip > allowed / 2)[:count].any():
            obstacle = (
                f"the modes reach nearer to the tip than x = {np.exp(space.s[0]):.0e}, where the "
                "cusp has to be cut; it is too close to one whose spectrum is not discrete"
            )
    room = np.maximum(allowed - floor, floor / 4).clip(min=1e-300)
    cut = space.s[0]
    if (last.tip > room / 4).any():
        cut = max(1.4 * cut, tip.deepest)
    parts = np.hstack([errors.by_column, errors.by_row]) * (last.safety / room)[:, None]
    return refined(space, landmarks, parts.max(axis=0), cut, limit), obstacle


def _result(
    last: _Pass,
    forms: CuspForms,
    request: Request,
    count: int,
    rtol: float,
    cause: str,
    history: tuple[Step, ...],
) -> Spectrum | Solution:
    solve, worst = last.solve, last.worst(count)
    order = np.argsort(last.values, kind="stable")
    values, estimates = last.values[order], last.estimates[order]
    fields = tuple(
        CuspField(solve.space, solve.coefficients[k], _floor(solve, k, last), request.comm)
        for k in order[:count]
    )
    common: dict[str, Any] = {
        "dofs": max(step.dofs for step in history),
        "converged": worst <= rtol,
        "warnings": solve.warnings + shortfall(rtol, worst, cause),
        "history": history,
    }
    if forms.is_source:
        integral, energy, estimate = map(
            float, (last.errors.integrals[0], values[0] + 0, estimates[0])
        )
        return Solution(
            u=fields[0], integral=integral, energy=energy, energy_estimate=estimate, **common
        )
    multiplicities = clusters.multiplicities(values, estimates, solve.zeros)[:count]
    return Spectrum(
        values=values[:count],
        estimates=estimates[:count],
        multiplicities=multiplicities,
        modes=fields,
        **common,
    )


def _floor(solve: StripSolve, mode: int, last: _Pass) -> float:
    """The s beyond which a mode's level is lost in its error, which x^(−κ) would magnify."""
    space = solve.space
    s = np.linspace(space.s[0], 0, 600)
    level = space.jets(solve.coefficients[mode], s, np.ones(len(s)))[:, 0]
    level = np.abs(level) * np.exp((space.exponent - 1) / 2 * s)
    noise = np.sqrt(last.errors.discretisation[mode] / last.scales[mode]).clip(1e-7, 1e-3)
    return float(max(min(s[np.argmax(level >= noise * level.max())], -10), s[0]))
