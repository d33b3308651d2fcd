import gc
import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import nbrandparam as rp

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Find a file of the shared material, which is not part of the repository."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"needs ../shared/{name}, which is not distributed with the project")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads(shared("reference.json").read_text())


def pytest_configure(config):
    """Give the run an empty cache of its own, which its workers and subprocesses share."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.mkdtemp(prefix="nbrandparam-tests-")
        os.environ["NBRANDPARAM_CACHE"] = os.environ.get("NBRANDPARAM_TEST_CACHE", folder)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_finish():
    """Spare the garbage collector from walking through every imported module again and again."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def spheroid_data(shared):
    where = {"CellLine": "983b", "InitialCondition": 5000}
    path = shared("data/ConfocalData.csv")
    return rp.Data.read(path, time="Day", outputs={"radius": "R"}, where=where)


@pytest.fixture(scope="session")
def logistic_fit():
    return rp.examples.logistic().fit()


@pytest.fixture
def bench():
    made = rp.Workbench()
    yield made
    made.close()
