import gc
import time

import pytest
from hypothesis import settings

from steklov_fx.parallel import on_root, world

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    return world()


@pytest.fixture
def folder(tmp_path_factory, comm):
    """A temporary folder that is the same on every rank."""
    return on_root(comm, lambda: tmp_path_factory.mktemp("shared"))


@pytest.fixture(autouse=True)
def _ranks_in_step():
    yield
    if world().size > 1:
        gc.collect()  # PETSc objects must die on all ranks together
        world().Barrier()


def pytest_collection_finish():
    gc.freeze()  # keeps the collection after each test quick


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if world().rank > 0:
        config.pluginmanager.getplugin("terminalreporter")._tw.write = lambda *_, **__: None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure on one rank would leave the others waiting, so it ends the run."""
    report = yield
    if report.failed and world().size > 1:
        message = f"\nFAILED {item.nodeid} on rank {world().rank}\n{report.longrepr}"
        with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print(message, flush=True)
        time.sleep(1)  # an abort drops what mpirun has not yet passed on
        world().Abort(1)
    return report
