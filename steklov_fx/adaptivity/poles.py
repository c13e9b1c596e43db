"""Putting a negative reaction on the right side of each interior Dirichlet eigenvalue.

A Steklov eigenvalue passes through infinity at each of these. Elements find them too high, so a
solve and its reference can both lack the very negative value that lies just past one, and agree.
"""

from collections.abc import Callable
from dataclasses import replace

import ufl

from steklov_fx.adaptivity.stage import geometry_degree, space_size
from steklov_fx.algebra.factor import SingularError, factorize
from steklov_fx.algebra.matrices import owning
from steklov_fx.fem.admissibility import examine
from steklov_fx.fem.medium import Medium
from steklov_fx.fem.mesh import TaggedMesh
from steklov_fx.fem.refinement import refine
from steklov_fx.fem.system import System
from steklov_fx.formulations.lagrange import LagrangeFormulation
from steklov_fx.model.conditions import Condition
from steklov_fx.model.problems import Problem, Steklov

_EXTRA_DEGREE = {2: 4, 3: 2}  # by dimension
_MISSED_POLE = (
    "The reaction lies just past an interior Dirichlet eigenvalue, and the limit on unknowns is "
    "too low to show it: a very negative value is missing from the list. Raise the degree."
)


def may_oscillate(problem: Problem) -> bool:
    """Whether the reaction could be negative somewhere."""
    reaction = getattr(problem, "reaction", 0.0)
    return not (isinstance(reaction, float) and reaction >= 0)


def past_the_poles(
    problem: Problem, tagged: TaggedMesh, degree: int, load: Callable[[TaggedMesh], float]
) -> TaggedMesh:
    """The mesh, refined until this degree has passed every pole that a far higher one has."""
    if not isinstance(problem, Steklov) or not may_oscillate(problem):
        return tagged
    if examine(Medium(problem, tagged, degree)).definite:
        return tagged
    higher, used = degree + _EXTRA_DEGREE[tagged.dimension], LagrangeFormulation(degree)
    room = space_size(used, tagged) / load(tagged)
    while higher > degree and space_size(LagrangeFormulation(higher), tagged) > room:
        higher -= 1
    passed = _poles_passed(problem, tagged, higher)
    while _poles_passed(problem, tagged, degree) < passed:
        finer = refine(tagged)
        if load(finer) > 1:
            return replace(tagged, warnings=(*tagged.warnings, _MISSED_POLE))
        tagged = finer
    return tagged


def _poles_passed(problem: Steklov, tagged: TaggedMesh, degree: int) -> int:
    """The inertia of the stiffness matrix with u = 0 on the Steklov part."""
    formulation = LagrangeFormulation(degree)
    medium = Medium(problem, tagged.curved_to(geometry_degree(formulation)), degree)
    space = formulation.space(medium)
    fixed = medium.unknowns_on(space, Condition.DIRICHLET)
    fixed |= medium.unknowns_on(space, Condition.STEKLOV)
    form = formulation.stiffness(ufl.TrialFunction(space), ufl.TestFunction(space), medium)
    with owning(System(form, space, fixed, condense=False).matrix) as matrix:
        if not matrix.getSize()[0]:
            return 0
        try:
            with factorize(matrix, definite=False, dimension=tagged.dimension) as factor:
                return factor.negative
        except SingularError:  # exactly at a pole, which the eigensolver will say
            return 0
