"""The driver of the finite element methods whose degree the user chooses."""

from steklov_fx.adaptivity.first_mesh import coarseness_warnings, first_mesh
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.discrete import solve_discrete
from steklov_fx.formulations.lagrange import LagrangeFormulation
from steklov_fx.model.methods import ElementMethod
from steklov_fx.model.problems import Problem
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum


def solve(problem: Problem, method: ElementMethod, request: Request) -> Spectrum | Solution:
    formulation = LagrangeFormulation(method.degree)
    tagged = first_mesh(problem, method, formulation, request)
    discrete = solve_discrete(formulation, problem, tagged, request)
    warnings = coarseness_warnings(problem, tagged, method.degree)
    return as_result(discrete, request.count, warnings=warnings)
