import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from tests.assets.helpers import GASMARKET


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def own_environment(shared_cache, monkeypatch):
    """No setting of the developer's reaches a test, and Dagster sends nothing anywhere."""
    for name in [name for name in os.environ if name.startswith(("GASMARKET_", "DAGSTER_"))]:
        if name != "GASMARKET_REAL_DATA":
            monkeypatch.delenv(name)
    monkeypatch.setenv("GASMARKET_CACHE", str(shared_cache))
    monkeypatch.setenv("DAGSTER_DISABLE_TELEMETRY", "1")


@pytest.fixture(scope="session")
def first_run(tmp_path_factory, shared_cache):
    """`gasmarket run` with no arguments, in an empty folder. It also fills the cache for the other tests."""
    folder = tmp_path_factory.mktemp("elsewhere")
    env = os.environ | {"GASMARKET_CACHE": str(shared_cache)}
    done = subprocess.run([*GASMARKET, "run"], cwd=folder, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        folder=folder, result=folder / "out/baseline", stdout=done.stdout, stderr=done.stderr
    )


@pytest.fixture
def raw(sample_raw, tmp_path):
    """A copy of the sample to change. With the shipped assumptions, it shares the first run's tables."""
    return shutil.copytree(sample_raw, tmp_path / "raw", ignore=shutil.ignore_patterns("assumptions"))
