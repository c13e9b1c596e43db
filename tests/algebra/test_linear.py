import numpy as np
import pytest
from support.pencils import box, distribute

from steklov_fx.algebra import routes
from steklov_fx.algebra.capacity import max_unknowns, memory_needed
from steklov_fx.algebra.factor import IndefiniteError, SingularError, factorize
from steklov_fx.algebra.linear import solve_linear
from steklov_fx.algebra.matrices import owning
from steklov_fx.errors import InputError
from steklov_fx.parallel import available_memory, share


@pytest.mark.parallel
@pytest.mark.parametrize("route", ["auto", "iterative"])
@pytest.mark.parametrize("shape", [(441,), (441, 3)])
def test_a_known_solution_is_recovered(comm, route, shape):
    square, rows = box(20), share(441, comm)
    matrix = 1e-9 * (square.stiffness + square.mass)
    exact = np.random.default_rng(0).standard_normal(shape)
    exact[..., 1:2] *= len(shape) == 1  # one of several loads is zero
    with owning(distribute(matrix, comm)) as system:
        found = solve_linear(system, (matrix @ exact)[rows], route=route)
    np.testing.assert_allclose(found, exact[rows], atol=1e-9)


@pytest.mark.parallel
def test_the_inertia_counts_negative_eigenvalues(comm):
    square = box(12)
    matrix = square.stiffness - 200 * square.volume
    with owning(distribute(matrix, comm)) as system:
        with factorize(system, definite=False) as factor:
            assert factor.negative == (np.linalg.eigvalsh(matrix.toarray()) < 0).sum() > 10
            rows = share(169, comm)
            np.testing.assert_allclose(
                factor.solve(matrix.toarray()[rows]), np.eye(169)[rows], atol=1e-10
            )
        with pytest.raises(IndefiniteError):
            factorize(system)


def test_a_singular_matrix_is_reported(comm):
    with owning(distribute(np.ones((2, 2)), comm)) as system, pytest.raises(SingularError):
        factorize(system, definite=False)


def test_what_cannot_be_factored_goes_to_multigrid_or_is_refused(comm, monkeypatch):
    monkeypatch.setattr(routes, "NEGLIGIBLE", 0)
    monkeypatch.setattr(routes, "available_memory", lambda comm: 1000)
    square = box(24)
    assert "iterative route was used" in square.solve(comm, 3).warnings[0]
    for route in ("shift-invert", "schur"):
        with pytest.raises(InputError, match=r"needs .* GB"):
            square.solve(comm, 3, route=route)


def test_the_largest_problem_fills_the_memory(comm):
    largest = {route: max_unknowns(comm, 3, 2, 10, route) for route in ("auto", "shift-invert")}
    assert largest["auto"] > largest["shift-invert"]
    for route, unknowns in largest.items():
        assert 0.5 < memory_needed(unknowns, 3, 2, 10, route) / available_memory(comm) < 1.1
