"""What a solve on the strip is worth, and which columns and rows its error comes from.

A cell's error is taken as the energy of its top third of degrees, which is the error of a much
poorer space. Where they fall quickly, four times that of the top two is less, and is taken instead.
A finer quadrature gives the values, and shows what the assembly's rule missed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from steklov_fx.formulations.cusp_forms import CuspForms
from steklov_fx.formulations.cusp_quadrature import Factors, Patch, Rule, gauss, side_patches
from steklov_fx.formulations.cusp_solve import StripSolve, own_columns
from steklov_fx.parallel import together, total

_PANELS_INSIDE, _PANELS_ON_SIDES = 32, 512  # to a unit length, where coefficients vary
_BATCH_ENTRIES = 400_000


@dataclass(frozen=True, eq=False)
class Errors:
    """Each array has a row for each value of the solve."""

    values: np.ndarray  # by the finer rule, from the functions themselves and not the matrices
    by_column: np.ndarray
    by_row: np.ndarray
    round_off: np.ndarray
    at_cut: np.ndarray  # the energy in the column that is nearest to the tip
    integrals: np.ndarray  # ∫u, for a source problem

    @property
    def discretisation(self) -> np.ndarray:
        return self.by_column.sum(axis=1) + self.by_row.sum(axis=1)


def measure(forms: CuspForms, solve: StripSolve, comm: Any) -> Errors:
    space, count = solve.space, len(solve.values)
    tally = _Tally(forms, solve)
    with together(comm):
        for column in own_columns(space, comm):
            for patch, panels in _patches(forms, solve, column):
                tally.add(patch, *panels)
    coarse, fine, size, at_cut, integrals = total(comm, tally.sums)
    # Both sums are of a(u, u) − λ b(u, u) with b(u, u) = 1, or of a(u, u) − 2 f(u).
    values, solved = (
        (-fine, -coarse) if forms.is_source else (solve.values + fine, solve.values + coarse)
    )
    # The matrices' round-off moves their values at first order, and these at second.
    slip = np.abs(solved - solve.values)
    round_off = 2e-14 * size + slip * np.minimum(1, 1e3 * slip / size.clip(min=1e-300))
    by_column, by_row = (total(comm, part).reshape(count, -1) for part in tally.errors)
    return Errors(values, by_column, by_row, round_off, at_cut, integrals)


def _patches(
    forms: CuspForms, solve: StripSolve, column: int
) -> Iterator[tuple[Patch, tuple[int, int]]]:
    """The assembly's patches, each with the panels of its finer rule in s and in t."""
    space, varying = solve.space, forms.medium.varying
    rule, (left, right) = gauss(space.degree), np.exp(space.s[column : column + 2])

    def panels(length: Any, density: int) -> Any:
        return 2 ** np.ceil(np.log2(np.maximum(length * density, 2))).astype(int)

    length, heights = np.diff(space.s)[column] * right, np.diff(space.t) * right**space.exponent
    length = min(length, 2 * (right - left))
    inside, on_sides = _PANELS_INSIDE * bool(varying - {"weight"}), _PANELS_ON_SIDES * bool(varying)
    across = panels(heights, inside)
    for number in np.unique(across):
        patch = Patch(space, column, np.flatnonzero(across == number), rule, rule)
        yield patch, (panels(length, inside), number)
    for patch in side_patches(space, column, forms.steklov, rule, rule):
        yield patch, (panels(length, on_sides), panels(heights.max(), on_sides))


class _Tally:
    def __init__(self, forms: CuspForms, solve: StripSolve) -> None:
        self.forms, self.solve, self.space = forms, solve, solve.space
        count = len(solve.values)
        self.sums = np.zeros((5, count))
        self.errors = np.zeros((count, self.space.columns)), np.zeros((count, self.space.rows))

    def add(self, patch: Patch, s_panels: int, t_panels: int) -> None:
        degree = self.space.degree
        along = gauss(degree, s_panels) if len(patch.along[0]) > 1 else patch.along
        across = gauss(degree, t_panels) if len(patch.across[0]) > 1 else patch.across
        half = Patch(self.space, patch.column, patch.rows, patch.along, across, patch.side)
        fine = Patch(self.space, patch.column, patch.rows, along, across, patch.side)
        coefficient = self.forms.checked(fine)
        rough = None
        if patch.side is None and "conductivity" in self.forms.medium.varying:
            rough = _roughness(coefficient, degree, s_panels, t_panels)
        stages = [(stage, *self._factors(stage)) for stage in (patch, half, fine)]
        count = len(self.solve.values)
        for modes in np.array_split(
            np.arange(count), 1 + count * coefficient.size // _BATCH_ENTRIES
        ):
            if len(modes):
                self._add_modes(modes, stages, rough)

    def _factors(self, patch: Patch) -> tuple[Factors, Factors]:
        forms = self.forms
        if patch.side is not None:
            return forms.factors(forms.mass, patch), {}
        return forms.factors(forms.stiffness, patch), forms.factors(forms.load, patch)

    def _add_modes(self, modes: np.ndarray, stages: list[Any], rough: Any) -> None:
        patch, quadratic, _ = stages[0]
        flat = self.solve.coefficients.reshape(len(self.solve.values), -1)
        local = flat[modes[:, None, None, None], patch.unknowns]
        multiple = np.ones(len(modes)) if patch.side is None else -self.solve.values[modes]
        totals = []
        for stage, factors, linear in stages:
            jets = stage.jets(local)
            energy = stage.density(factors, jets)
            cells = energy.sum(axis=(2, 3)) * multiple[:, None]
            totals.append(
                cells - 2 * stage.density(linear, jets).sum(axis=(2, 3)) if linear else cells
            )
        in_s, in_t = np.abs(totals[2] - totals[1]), np.abs(totals[1] - totals[0])
        if rough is not None:
            in_s, in_t = (
                e + (r * np.abs(energy)).sum(axis=(2, 3))
                for e, r in zip((in_s, in_t), rough, strict=True)
            )
        if self.forms.is_source:
            self.sums[4, modes] += stage.density({(0,): np.ones(1)}, jets).sum(axis=(1, 2, 3))

        positive = {key: np.abs(f) if key == (0, 0) else f for key, f in quadratic.items()}

        def size(part: np.ndarray) -> np.ndarray:
            cells = patch.density(positive, patch.jets(part)).sum(axis=(2, 3))
            return cells * np.abs(multiple)[:, None]

        degree = self.space.degree
        whole = size(local).sum(axis=1)
        self.sums[:3, modes] += totals[0].sum(axis=1), totals[2].sum(axis=1), whole
        self.sums[3, modes] += whole * (patch.column == 0)
        third, two = (
            np.isin(np.arange(degree + 2), range(k, degree)) for k in (2 * degree // 3, degree - 2)
        )
        in_s += np.minimum(size(local * third[:-1, None]), 4 * size(local * two[:-1, None]))
        in_t += np.minimum(size(local * third), 4 * size(local * two))
        self.errors[0][modes, patch.column] += in_s.sum(axis=1)
        self.errors[1][modes[:, None], patch.rows] += in_t


def _roughness(conductivity: np.ndarray, degree: int, s_panels: int, t_panels: int) -> Any:
    """The fraction of the energy at each point that is in doubt, along s and along t.

    A polynomial cannot follow a field through a layer that it does not resolve, and its top
    degrees do not show that. The flux is then wrong by the conductivity's own defect.
    """
    logarithm = np.log(conductivity)
    in_s = _defect(logarithm.swapaxes(1, 2), gauss(degree, s_panels), degree).swapaxes(1, 2)
    in_t = _defect(logarithm, gauss(degree, t_panels), degree)
    return [4 * np.sinh(defect.clip(-50, 50) / 2) ** 2 for defect in (in_s, in_t)]


def _defect(values: np.ndarray, rule: Rule, degree: int) -> np.ndarray:
    """What is left of values along their last axis, after projection on polynomials."""
    table = legendre.legvander(2 * rule[0] - 1, degree)
    return values - (values * rule[1]) @ table * (2 * np.arange(degree + 1) + 1) @ table.T
