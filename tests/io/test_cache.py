"""The content-addressed cache, and the versions of code that its keys hold."""

import os
import shutil
import time

import pytest

from pipeline.io import cache as cache_module
from pipeline.io import code
from pipeline.io.cache import Cache, cache_folder, cache_key

KEY = cache_key("a")


def write(text):
    def fill(entry):
        (entry / "a.txt").write_text(text)
        return {"about": text}

    return fill


def read(entry, record):
    return (entry / "a.txt").read_text(), record["about"]


def test_an_entry_reads_back_and_can_be_replaced(tmp_path):
    cache = Cache(tmp_path)
    assert cache.load(KEY, read) is None
    for text in ("first", "second"):
        cache.save(KEY, write(text))
        assert cache.load(KEY, read) == (text, text)
    assert list(cache.path(KEY).parent.iterdir()) == [cache.path(KEY)]


@pytest.mark.parametrize("name", ["a.txt", "entry.json", "stray.txt"])
@pytest.mark.parametrize("damage", [lambda text: text.replace("first", "worst") + " ", lambda _: "[]"])
def test_a_damaged_entry_is_absent(tmp_path, name, damage):
    cache = Cache(tmp_path)
    cache.save(KEY, write("first"))
    file = cache.path(KEY) / name
    file.write_text(damage(file.read_text() if file.exists() else ""))
    assert cache.load(KEY, read) is None


def test_an_entry_replaced_while_it_is_read_is_not_mixed(tmp_path):
    cache = Cache(tmp_path)
    cache.save(KEY, write("first"))

    def overtaken(entry, record):
        cache.save(KEY, write("second"))
        return read(entry, record)

    assert cache.load(KEY, overtaken) is None


def test_only_unused_entries_are_removed(tmp_path):
    cache = Cache(tmp_path)
    keys = [cache_key(name) for name in ("used", "unused")]
    long_ago = time.time() - 2 * cache_module.KEEP_SECONDS
    for key in keys:
        cache.save(key, write("old"))
    (mine := tmp_path / "tables" / "mine").mkdir()
    for path in (mine, *map(cache.path, keys)):
        os.utime(path, (long_ago, long_ago))
    cache.load(keys[0], read)
    cache_module._remove_unused.cache_clear()
    cache.save(KEY, write("new"))
    assert [cache.path(key).exists() for key in keys] == [True, False] and mine.exists()


def test_the_folder_is_the_systems_unless_one_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("GASMARKET_CACHE")
    monkeypatch.setattr(cache_module, "user_cache_path", lambda name, **_: tmp_path / name)
    assert cache_folder() == tmp_path / "gasmarket"
    monkeypatch.setenv("GASMARKET_CACHE", str(tmp_path / "mine"))
    assert cache_folder() == tmp_path / "mine"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy of the code, which `source_hash` then reads."""
    for package in ("pipeline", "assets"):
        shutil.copytree(code.ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    code.source_hash()
    monkeypatch.setattr(code, "ROOT", tmp_path)
    return tmp_path


@pytest.mark.parametrize("pattern", ["pipeline/equilibrium/**/*.py", "pipeline/**/*.css", "assets/*.py"])
def test_any_edit_of_a_module_or_a_data_file_changes_the_hash(installed, pattern):
    file = max(installed.glob(pattern))
    file.write_bytes(file.read_bytes() + b"\n")
    edited = code.source_hash.__wrapped__()
    file.rename(file.with_stem("renamed"))
    assert len({code.source_hash(), edited, code.source_hash.__wrapped__()}) == 3


def test_the_hash_ignores_the_place_the_line_ends_and_stray_files(installed):
    file = installed / "pipeline/io/code.py"
    file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    for stray in ("__pycache__/code.pyc", ".DS_Store", ".ipynb_checkpoints/code.py"):
        (file.parent / stray).parent.mkdir(exist_ok=True)
        (file.parent / stray).touch()
    assert code.source_hash.__wrapped__() == code.source_hash()
