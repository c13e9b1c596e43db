"""The driver of the finite element methods whose degree the user chooses."""

from steklov_fx.adaptivity.first_mesh import coarseness_warnings, first_mesh
from steklov_fx.adaptivity.loop import adapt
from steklov_fx.fem.mesh import TaggedMesh
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.dg import DGFormulation
from steklov_fx.formulations.discrete import solve_discrete
from steklov_fx.formulations.formulation import Formulation
from steklov_fx.formulations.lagrange import LagrangeFormulation
from steklov_fx.model.methods import DG, ElementMethod
from steklov_fx.model.problems import Problem
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum


def solve(problem: Problem, method: ElementMethod, request: Request) -> Spectrum | Solution:
    return solve_with(formulation_of(method), problem, method, request)


def formulation_of(method: ElementMethod) -> Formulation:
    if isinstance(method, DG):
        return DGFormulation(method.degree, method.penalty)
    return LagrangeFormulation(method.degree)


def solve_with(
    formulation: Formulation,
    problem: Problem,
    method: ElementMethod,
    request: Request,
    tagged: TaggedMesh | None = None,
) -> Spectrum | Solution:
    """Solve once, or adapt if there is a tolerance. `tagged` replaces the method's first mesh."""
    if tagged is None:
        tagged = first_mesh(problem, method, formulation, request)
    if request.rtol is not None:
        return adapt(formulation, problem, tagged, request)
    discrete = solve_discrete(formulation, problem, tagged, request)
    warnings = coarseness_warnings(problem, tagged, method.degree)
    return as_result(discrete, request.count, warnings=warnings)
