"""The one entry: picks the driver for a problem and a method, and finishes its result."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, overload

import numpy as np

from steklov_fx.errors import InputError, SteklovError, ToleranceError
from steklov_fx.model.domain import UserMesh
from steklov_fx.model.methods import (
    C0IP,
    DG,
    Auto,
    Homogenized,
    Lagrange,
    Legendre,
    Method,
    Multiscale,
)
from steklov_fx.model.problems import Biharmonic, Problem, Source, Steklov
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum
from steklov_fx.model.shapes import Cusp
from steklov_fx.parallel import MISSING_STACK, world
from steklov_fx.version import VERSION

# A driver is a module's `solve(problem, method, request)`. Where it misses a tolerance, it
# returns its best result with `converged=False` and a last warning that says why.
type Driver = Callable[[Any, Any, Request], Any]


@overload
def solve(problem: Source, method: Method | None = None, **options: Any) -> Solution: ...
@overload
def solve(
    problem: Steklov | Biharmonic, method: Method | None = None, **options: Any
) -> Spectrum: ...
def solve(  # type: ignore[misc]
    problem: Problem,
    method: Method | None = None,
    *,
    count: int = 10,
    rtol: float | None = None,
    max_dofs: int | None = None,
    route: str = "auto",
    points: Any = None,
    comm: Any = None,
) -> Spectrum | Solution:
    """The `count` lowest eigenpairs of a problem, or the solution of a source problem.

    The method is `Auto` unless one is given. `points` says where to evaluate a source problem's
    solution. The call is collective over `comm`: by default all ranks, or those of the user's
    mesh. A tolerance that cannot be met raises `ToleranceError`, which holds the best result.
    """
    method = Auto() if method is None else method
    request = Request(count=count, rtol=rtol, max_dofs=max_dofs, route=route)
    check_pairing(problem, method)
    if points is not None and not isinstance(problem, Source):
        raise InputError("points: only a source problem is evaluated at points")
    driver = load_driver(problem, method)
    source = problem.domain.source
    if isinstance(source, UserMesh):
        comm = source.mesh.comm
    request = replace(request, comm=world() if comm is None else comm)

    start = time.perf_counter()
    result = driver(problem, method, request)
    if isinstance(problem, Steklov) and problem.gravity is not None:
        result = _with_frequencies(result, problem.gravity)
    if points is not None:
        result = _with_points(result, points)
    result = replace(
        result,
        seconds=max(request.comm.allgather(time.perf_counter() - start)),
        warnings=tuple(dict.fromkeys(result.warnings)),
        versions=versions(),
        problem=problem,
        method=method,
    )
    if not result.converged:
        raise ToleranceError(result.warnings[-1], result)
    return result


def check_pairing(problem: Problem, method: Method) -> None:
    """Refuse a method that does not solve this problem. It imports nothing heavy."""
    if not isinstance(problem, Steklov | Source | Biharmonic):
        raise InputError(f"problem must be Steklov, Source or Biharmonic, not {problem!r}")
    allowed: tuple[type, ...] = (Auto, Lagrange, DG, Homogenized, Multiscale)
    if isinstance(problem, Biharmonic):
        allowed = (Auto, Legendre, C0IP)
    name = type(method).__name__.lower()
    if not isinstance(method, allowed):
        raise InputError(
            f"method: {name} does not solve a {type(problem).__name__.lower()} problem. "
            f"Choose from: {', '.join(kind.__name__.lower() for kind in allowed)}"
        )
    if isinstance(method, Homogenized) and getattr(problem, "periodic", None) is None:
        raise InputError(f"method: {name} needs a periodic medium. Give a cell and its epsilon")
    if getattr(method, "grading", None) and not isinstance(problem.domain.source, Cusp):
        raise InputError("grading: only the cusp shape has a graded mesh to choose")


def load_driver(problem: Problem, method: Method) -> Driver:
    """Import the driver, and with it DOLFINx, only now."""
    for name in ("dolfinx", "slepc4py", "gmsh"):
        if name not in sys.modules and find_spec(name) is None:
            raise SteklovError(MISSING_STACK.format(name=name))
    driver: Any
    if isinstance(problem, Biharmonic):
        from steklov_fx.adaptivity import biharmonic as driver
    elif isinstance(method, Multiscale) and isinstance(problem, Source):
        from steklov_fx.homogenization import corrector as driver
    elif isinstance(method, Multiscale):
        from steklov_fx.homogenization import multiscale as driver
    elif isinstance(method, Homogenized):
        from steklov_fx.homogenization import homogenized as driver
    elif getattr(method, "postprocess", False):
        from steklov_fx.homogenization import postprocessing as driver
    elif isinstance(problem.domain.source, Cusp):
        from steklov_fx.adaptivity import cusp as driver
    elif isinstance(method, Auto):
        from steklov_fx.adaptivity import auto as driver
    else:
        from steklov_fx.adaptivity import elements as driver
    return driver.solve


def versions() -> dict[str, str]:
    """The versions of this package, of Python, and of the libraries that have been loaded."""
    found = {"steklov-fx": VERSION, "python": sys.version.split()[0]}
    for name in ("dolfinx", "petsc4py", "slepc4py", "gmsh", "numpy", "scipy"):
        if name in sys.modules:
            found[name] = str(sys.modules[name].__version__)
    return found


def _with_frequencies(spectrum: Spectrum, gravity: float) -> Spectrum:
    """√(gλ) / 2π. A negative value has no frequency."""
    values = spectrum.values
    real = np.where(values < -1e-9 * np.abs(values).max(), np.nan, np.maximum(values, 0))
    return replace(spectrum, frequencies=np.sqrt(gravity * real) / (2 * np.pi))


def _with_points(solution: Solution, points: Any) -> Solution:
    values = solution.u(points) if len(points) else np.empty(0)
    outside = int(np.isnan(values).sum())
    warning = (f"{outside} of the points lie outside the domain, and have no value.",)
    return replace(solution, points=values, warnings=warning * bool(outside) + solution.warnings)
