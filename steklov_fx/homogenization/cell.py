"""Solving a cell to a tolerance: bound the tensor, refine where the bounds differ, repeat."""

import time
from dataclasses import dataclass, replace
from math import ceil, comb, log10
from typing import Any

import numpy as np
from scipy.linalg import eigh

from steklov_fx.algebra.capacity import max_unknowns
from steklov_fx.errors import InputError
from steklov_fx.fem.periodic import PeriodicSpace, factored
from steklov_fx.homogenization.cell_bounds import Bounds, best_fluxes, bounds
from steklov_fx.homogenization.cell_functions import CellFunctions
from steklov_fx.homogenization.cell_indicator import residual_indicator
from steklov_fx.homogenization.cell_marking import Refiner
from steklov_fx.homogenization.cell_medium import CellMedium
from steklov_fx.homogenization.cell_problems import all_orders, local_coordinates
from steklov_fx.meshing.periodic import cell_triangulation
from steklov_fx.meshing.sizing import Sizing
from steklov_fx.meshing.triangulation import Triangulation
from steklov_fx.model.cell import Cell
from steklov_fx.model.coefficients import is_piecewise_constant
from steklov_fx.model.effective import Effective
from steklov_fx.model.shapes import Curve
from steklov_fx.parallel import on_root
from steklov_fx.progress import report

ROUND_OFF = 1e-13
_SPLINE_ERROR = 1e-9  # Gmsh follows a Curve by splines
_MOST_PASSES = 60


@dataclass(frozen=True, eq=False)
class CellSolution:
    effective: Effective
    functions: CellFunctions


def default_rtol(cell: Cell, dimension: int) -> float:
    """Every step of a staircase is a singularity, and pixels are a rough model anyway."""
    if cell.pixels is not None:
        return 1e-3
    return 1e-7 if dimension == 2 else 1e-4


def solve_cell(
    cell: Cell,
    dimension: int,
    comm: Any,
    *,
    rtol: float | None = None,
    aim: float = 1,
    max_dofs: int | None = None,
) -> CellSolution:
    """The effective tensor and the cell functions, to `aim` × `rtol` if that can be reached.

    Only `rtol` itself has to be met, and a miss is not raised.
    """
    start = time.perf_counter()
    dimension = cell.dimension_in(dimension)
    required = rtol or default_rtol(cell, dimension)
    rtol = aim * required
    report("meshing the cell")
    mesh, degree = on_root(comm, lambda: _first_mesh(cell, dimension, rtol, max_dofs))
    # The lower bound has about three times the unknowns, and the walls double the fill.
    limit = max_dofs or max_unknowns(comm, dimension, degree, 1, "shift-invert") // (
        4 * dimension - 4
    )
    if _unknowns(mesh, degree) > limit:
        raise InputError(
            f"max_dofs: the cell's first mesh has {_unknowns(mesh, degree):,} unknowns, and the "
            f"limit is {limit:,}. Raise max_dofs, or describe the cell more coarsely"
        )
    refiner = Refiner(range(dimension))
    history: list[tuple[int, float]] = []
    while True:
        space = PeriodicSpace(mesh, degree, range(dimension), comm)
        report(f"solving the cell with {space.size:,} unknowns")
        medium, coordinates = CellMedium(cell, space), local_coordinates(space)
        flows = best_fluxes(medium, coordinates)
        stiffness = medium.stiffness()
        with factored(space, stiffness, space.rows(fixed=np.array([0]))) as system:
            first = system.solve(-stiffness @ coordinates)
            found = bounds(medium, coordinates + first, flows)
            effective, floor = _effective(found, medium)
            history.append((space.size, effective.relative_error))
            if effective.relative_error > rtol:
                errors = _errors(
                    found, medium, coordinates + first, effective.relative_error - floor
                )
                finer = refiner.refine(mesh, errors, max(rtol - floor, floor))
                if effective.relative_error < 2 * floor and floor > rtol / 2:
                    obstacle = "round-off and the curved geometry allow no better"
                elif finer is None or len(history) == _MOST_PASSES:
                    obstacle = "a corner where materials meet is too singular to resolve"
                elif _unknowns(finer, degree) > limit:
                    obstacle = f"a finer mesh would have over {limit:,} unknowns"
                elif _is_hopeless(history, required, limit):
                    obstacle = f"that would take more than {limit:,} unknowns"
                else:
                    mesh = finer
                    continue
            functions = CellFunctions.on(medium, all_orders(medium, system, first))
            break
    if effective.relative_error > required:
        warning = (
            f"The effective tensor has a relative error of up to {effective.relative_error:.1e}, "
            f"not {required:g}: {obstacle}."
        )
        if comm.allreduce(found.quadrature.sum()) > effective.relative_error / 10 and medium.varies:
            warning += " If a formula jumps along a curve, give that curve as the inclusion."
        effective = replace(effective, converged=False, warnings=(*effective.warnings, warning))
    seconds = max(comm.allgather(time.perf_counter() - start))
    return CellSolution(replace(effective, seconds=seconds), functions)


def _first_mesh(
    cell: Cell, dimension: int, rtol: float, max_dofs: int | None
) -> tuple[Triangulation, int]:
    """The mesh, and the degree of its elements."""
    digits = min(-log10(rtol), 12)
    if dimension == 2:
        degree, largest = max(3, ceil(0.7 * digits)), 1 / 4
    else:
        degree, largest = max(2, ceil(0.5 * digits + 1)), 1 / 2
    if not all(map(is_piecewise_constant, (cell.conductivity, cell.reaction))):
        largest /= 2  # so that the quadrature points miss no peak
    turn = 0.5 if dimension == 2 else 0.8
    sizing = Sizing(largest=largest, degree=degree, turn=turn, chart_rtol=max(rtol / 8, 1e-14))
    mesh = cell_triangulation(cell, dimension, sizing)
    if mesh.chart is not None:
        return mesh, max(degree, mesh.chart.degree)
    room = min(max_dofs or np.inf, 400_000 if dimension == 2 else 60_000)
    while degree > 1 and _unknowns(mesh, degree) > room:
        degree -= 1
    return mesh, degree


def _is_hopeless(history: list[tuple[int, float]], rtol: float, limit: int) -> bool:
    """Whether the rate of the last passes puts the tolerance far beyond the limit."""
    if len(history) < 4 or history[-1][0] < min(limit / 10, 100_000):
        return False
    (then, before), (now, error) = history[-4], history[-1]
    rate = log10(before / error) / log10(now / then)
    return log10(error / rtol) > rate * log10(3 * limit / now)


def _unknowns(mesh: Triangulation, degree: int) -> int:
    cells, dimension = len(mesh.cells), mesh.dimension
    facets = ((dimension + 1) * cells + int((mesh.pieces >= 0).sum())) // 2
    edges = [facets + len(mesh.vertices) - cells - 1] if dimension == 3 else []  # by Euler
    counts = [len(mesh.vertices), *edges, facets, cells]
    return sum(number * comb(degree - 1, size) for size, number in enumerate(counts))


def _effective(found: Bounds, medium: CellMedium) -> tuple[Effective, float]:
    """The geometric mean of the bounds, and the part of its error that no refinement removes."""
    space = medium.space
    ratios, axes = eigh(found.upper, found.lower)
    back = found.lower @ axes
    tensor = (back * np.sqrt(ratios)) @ back.T
    scales = np.sqrt(np.diag(tensor))
    floor = found.geometry + ROUND_OFF * float(np.linalg.cond(tensor / np.outer(scales, scales)))
    floor += _SPLINE_ERROR * isinstance(medium.cell.inclusion, Curve)
    quadrature = space.comm.allreduce(found.quadrature.sum())
    error = float(np.abs(np.sqrt(ratios) - 1).max() * (1 + quadrature) + quadrature + floor)
    effective = Effective(
        tensor=(tensor + tensor.T) / 2,
        estimate=error * float(tensor.diagonal().max()),
        relative_error=error,
        voigt=found.voigt,
        reuss=found.reuss,
        reaction=found.reaction,
        reaction_estimate=found.reaction_error,
        dofs=space.size,
        seconds=0.0,
        warnings=space.whole.warnings,
    )
    return effective, floor


def _errors(found: Bounds, medium: CellMedium, potentials: np.ndarray, size: float) -> np.ndarray:
    """Each cell's part in an error of this size.

    The residual sees what the potentials lack. The gap adds what the fluxes lack.
    """
    space = medium.space
    unit_energies = potentials @ np.linalg.inv(np.linalg.cholesky(found.upper)).T
    residuals = space.over_cells(residual_indicator(medium, unit_energies))
    gaps = space.over_cells(found.gaps)
    errors = (gaps + residuals * gaps.sum() / (residuals.sum() or 1)) / 4
    errors += space.over_cells(found.quadrature)
    return errors * size / (errors.sum() or 1)
