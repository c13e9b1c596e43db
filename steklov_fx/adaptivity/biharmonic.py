"""The driver of the biharmonic problem: it hands each method and shape to its own."""

from dataclasses import replace

import numpy as np

from steklov_fx.adaptivity.auto import DEFAULT_RTOL
from steklov_fx.adaptivity.biharmonic_auto import solve_graded
from steklov_fx.adaptivity.biharmonic_c0ip import solve_interior_penalty
from steklov_fx.adaptivity.biharmonic_legendre import solve_at_degree, solve_to_tolerance
from steklov_fx.errors import InputError
from steklov_fx.fem.domains import survey_domain
from steklov_fx.model.methods import C0IP, Auto, Legendre
from steklov_fx.model.problems import Biharmonic
from steklov_fx.model.request import Request
from steklov_fx.model.results import Spectrum
from steklov_fx.model.shapes import Block, Polygon, Rectangle


def solve(problem: Biharmonic, method: Auto | Legendre | C0IP, request: Request) -> Spectrum:
    block = _as_block(problem.domain.source)
    if isinstance(method, Legendre):
        if block is None:
            raise InputError(
                "method: legendre needs the shape rectangle or box. On any other domain, choose "
                "c0ip or auto"
            )
        return solve_at_degree(block, method.degree, request)
    if isinstance(method, Auto) and block is not None:
        return solve_to_tolerance(block, request, request.rtol or DEFAULT_RTOL[block.dimension])
    if request.route == "iterative":
        raise InputError(
            "route: the multigrid of the iterative route is for second-order problems. Remove route"
        )
    request = replace(request, route="shift-invert") if request.route == "auto" else request
    if isinstance(method, C0IP):
        return solve_interior_penalty(problem, method, request)
    survey = survey_domain(problem, request.comm)
    return solve_graded(problem, survey, request, request.rtol or DEFAULT_RTOL[survey.dimension])


def _as_block(source: object) -> Block | None:
    """A polygon whose sides all lie on its bounding box is a rectangle too."""
    if isinstance(source, Polygon):
        starts = np.array(source.vertices)
        walls = np.array([starts.min(axis=0), starts.max(axis=0)])
        on_wall = starts[:, None] == walls
        if (on_wall & np.roll(on_wall, 1, axis=0)).any(axis=(1, 2)).all():
            return Rectangle(*map(tuple, walls.tolist()))
    return source if isinstance(source, Block) else None
