import os
from pathlib import Path

import pytest

from pipeline.countries import COUNTRIES
from pipeline.language import load_language
from pipeline.messages import wordings
from pipeline.schemas import registry

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def sample_raw():
    return ROOT / "raw_data"


@pytest.fixture(scope="session")
def real_raw():
    folder = os.environ.get("GASMARKET_REAL_DATA")
    if not folder:
        pytest.skip("the publishers' real files are not here: set GASMARKET_REAL_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GASMARKET_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def norland(monkeypatch):
    """Register the toy country. The catalogues and schemas that a program reads once are read again."""
    monkeypatch.setitem(COUNTRIES, "norland", "tests.toy_country")
    caches = (load_language, wordings, registry.groups)
    for cached in caches:
        cached.cache_clear()
    yield ROOT / "tests" / "toy_country" / "raw"
    for cached in caches:
        cached.cache_clear()
