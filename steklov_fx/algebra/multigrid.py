"""A multigrid preconditioner: smoothing at the full degree, and BoomerAMG at degree 1."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from steklov_fx.algebra.matrices import PREFIX, owning, without_zeros

type Coarse = Callable[[], PETSc.Mat] | None


@contextmanager
def multigrid(matrix: PETSc.Mat, coarse: Coarse, dimension: int) -> Iterator[PETSc.PC]:
    """One symmetric V-cycle for a positive definite matrix, ready to apply."""
    algebraic = {
        "pc_type": "hypre",
        "pc_hypre_boomeramg_strong_threshold": 0.25 if dimension < 3 else 0.5,
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
    }
    with owning(PETSc.PC().create(matrix.comm)) as cycle:
        cycle.setOptionsPrefix(PREFIX + "multigrid_")
        cycle.setOperators(matrix)
        settings = algebraic
        if coarse is not None:
            with owning(coarse()) as given, owning(without_zeros(given)) as prolongation:
                if prolongation.getSize()[1]:
                    cycle.setType("mg")
                    cycle.setMGLevels(2)
                    cycle.setMGInterpolation(1, prolongation)
                    settings = {f"mg_coarse_{name}": value for name, value in algebraic.items()}
                    settings |= {
                        "pc_mg_galerkin": "both",
                        "mg_levels_ksp_type": "chebyshev",
                        "mg_levels_ksp_max_it": 1,
                        "mg_levels_pc_type": "sor",
                    }
        with _defaults(cycle.getOptionsPrefix(), settings):
            cycle.setFromOptions()
            cycle.setUp()
        yield cycle


@contextmanager
def _defaults(prefix: str, settings: dict[str, object]) -> Iterator[None]:
    """Set the options that the user has not set, for the length of the block."""
    options = PETSc.Options(prefix)
    added = [name for name in settings if not options.hasName(name)]
    for name in added:
        options[name] = settings[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]
