"""The driver of the finite element methods whose degree the user chooses."""

from steklov_fx.fem.domains import structured_mesh, survey_domain, triangulation_share
from steklov_fx.fem.mesh import distribute
from steklov_fx.formulations.answers import as_result
from steklov_fx.formulations.discrete import solve_discrete
from steklov_fx.formulations.lagrange import LagrangeFormulation
from steklov_fx.meshing.sizing import Sizing
from steklov_fx.model.methods import ElementMethod
from steklov_fx.model.problems import Problem
from steklov_fx.model.request import Request
from steklov_fx.model.results import Solution, Spectrum


def solve(problem: Problem, method: ElementMethod, request: Request) -> Spectrum | Solution:
    comm = request.comm
    size = method.mesh_size or survey_domain(problem, comm).diameter / 20
    if method.structured:
        tagged = structured_mesh(problem, size, comm)
    else:
        share = triangulation_share(problem, Sizing(largest=size, degree=method.degree), comm)
        tagged = distribute(share, comm, degree=method.degree)
    discrete = solve_discrete(LagrangeFormulation(method.degree), problem, tagged, request)
    return as_result(discrete, request.count)
