"""The error of a solve, measured against a better one whose own error is measured too.

The reference has a higher degree on the same mesh. At a singularity that gains little, and both
solves share most of their error. So the reference is refined where its indicator η² is large:
how far its values move, for what η² loses, says how much error is left in what η² keeps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steklov_fx.adaptivity.marking import refine_worst
from steklov_fx.adaptivity.stage import Stage, space_size
from steklov_fx.progress import report

_DIFFERENCE_SAFETY = 1.3
_MEASURED_SAFETY = 3.0  # on the reference's error, once a refinement has calibrated its η²
_GUESSED_SAFETY = 10.0  # on that error, while only the solve's own η² is calibrated
_FRACTION = 0.7
_MOST_REFINEMENTS = 3
_DEPTH = 6  # halvings toward a singular point, so that even r^0.1 shows most of its error
_TINY = np.finfo(float).tiny


class Measured(NamedTuple):
    errors: np.ndarray  # of the discretisation, for each of the solve's values
    dofs: int  # of the largest reference


def measure(stage: Stage, tolerances: np.ndarray, slack: np.ndarray, limit: int) -> Measured:
    """Errors within a value's `slack` are of no interest. No refined reference exceeds `limit`."""
    report("estimating the error")
    count = len(stage.values)
    formulation = stage.discrete.formulation.enriched()
    request = replace(stage.request, count=count)
    reference = stage.then(formulation, None, request)
    scales, noise = stage.scales, stage.discrete.roundoff

    def distance(one: Stage, other: Stage) -> np.ndarray:
        return np.abs(one.values[:count] - other.values[:count])

    difference = distance(stage, reference)
    factors = _GUESSED_SAFETY * calibrate(difference - noise, stage.indicator, scales)
    for refinements in range(_MOST_REFINEMENTS + 1):
        left = factors * reference.indicator[:count]
        errors = _DIFFERENCE_SAFETY * difference + left
        allowed = np.maximum((0.5 if refinements else 0.3) * difference, noise + slack / 3 + _TINY)
        doubtful = left > allowed
        fails_anyway = (_DIFFERENCE_SAFETY * difference > tolerances + slack).any()
        if not doubtful.any() or (refinements and fails_anyway):
            break
        if refinements == _MOST_REFINEMENTS:
            break
        weights = factors * doubtful / allowed
        refined = refine_worst(
            reference.tagged,
            reference.indicators[:, :count] @ weights,
            _FRACTION,
            lambda finer: space_size(formulation, finer) / limit,
            suspects=np.ones(reference.tagged.owned_cells, dtype=bool),
            least_depth=_DEPTH,
        )
        if refined is None:
            break
        coarser, reference = reference, reference.then(formulation, refined, request)
        lost = coarser.indicator[:count] - reference.indicator[:count]
        telling = lost > 0.1 * coarser.indicator[:count]
        if telling.any():
            moved = distance(coarser, reference) - noise
            factors = _MEASURED_SAFETY * calibrate(moved, lost * telling, scales)
        difference = distance(stage, reference)
    return Measured(errors, reference.discrete.dofs)


def calibrate(errors: np.ndarray, indicators: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Each mode's error for a unit of η², but no less than that of all modes together.

    A mode's own ratio can be too small by chance: errors cancel, and close modes trade places.
    """
    usable = (indicators > 0) & (errors > 0)
    if not usable.any():
        return np.zeros(len(errors))
    pooled = (errors / scales)[usable].sum() / (indicators / scales)[usable].sum()
    return np.maximum(pooled, np.where(usable, errors, 0) / np.where(usable, indicators, 1))
