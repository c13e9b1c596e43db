"""The baseline: DOLFINx and SLEPc's shift-invert with MUMPS, as a first script has them.

python with_slepc.py square|cube COUNT
"""

import sys

from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from slepc4py import SLEPc
from stopwatch import measure
from ufl import TestFunction, TrialFunction, dot, ds, dx, grad

GRIDS = {"square": (mesh.create_unit_square, [250] * 2), "cube": (mesh.create_unit_cube, [16] * 3)}


def solve(shape: str, count: int) -> tuple[list[float], int]:
    create, cells = GRIDS[shape]
    space = fem.functionspace(create(MPI.COMM_WORLD, *cells), ("Lagrange", 2))
    trial, test = TrialFunction(space), TestFunction(space)
    forms = fem.form([dot(grad(trial), grad(test)) * dx, trial * test * ds])
    pencil = [petsc.assemble_matrix(form) for form in forms]
    for matrix in pencil:
        matrix.assemble()

    problem = SLEPc.EPS().create(MPI.COMM_WORLD)
    problem.setOperators(*pencil)
    problem.setProblemType(problem.ProblemType.GHEP)
    problem.setWhichEigenpairs(problem.Which.TARGET_MAGNITUDE)
    problem.setTarget(-1.0)
    problem.setDimensions(nev=count)
    transformation = problem.getST()
    transformation.setType(transformation.Type.SINVERT)
    transformation.getKSP().getPC().setType("cholesky")
    transformation.getKSP().getPC().setFactorSolverType("mumps")
    problem.solve()

    modes = [pencil[0].createVecRight() for _ in range(count)]
    values = [problem.getEigenpair(index, mode).real for index, mode in enumerate(modes)]
    return values, modes[0].getSize()


if __name__ == "__main__":
    measure(lambda: solve(sys.argv[1], int(sys.argv[2])), MPI.COMM_WORLD)
