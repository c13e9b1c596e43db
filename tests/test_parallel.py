import pytest

from steklov_fx.errors import InputError, SolverError
from steklov_fx.parallel import on_root, together

pytestmark = pytest.mark.parallel


def test_a_refusal_on_the_last_rank_is_raised_on_all(comm):
    with pytest.raises(InputError, match="only here"), together(comm):
        if comm.rank == comm.size - 1:
            raise InputError("only here")


def test_a_fault_on_rank_0_ends_the_others_too(comm):
    with pytest.raises(SolverError if comm.rank else ZeroDivisionError, match="division"):
        on_root(comm, lambda: 1 / 0)
