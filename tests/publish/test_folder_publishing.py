import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.publish import folder, swap
from pipeline.publish.folder import publishing
from pipeline.publish.stored import write_package
from tests.publish.publisher import NAMES, contents, publish

PUBLISHER = [sys.executable, str(Path(__file__).with_name("publisher.py"))]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and symbolic links")


@pytest.fixture(params=["exchange", "renames", "copies"])
def out(request, tmp_path, monkeypatch):
    """A published folder, on a file system that exchanges, one that cannot, and one without hard links."""

    def refuse(*_):
        raise PermissionError

    if request.param != "exchange":
        monkeypatch.setattr(swap, "_exchange_at_once", lambda *_: False)
    if request.param == "copies":
        monkeypatch.setattr(folder.os, "link", refuse)
    publish(tmp_path / "out", "old")
    return tmp_path / "out"


def versions(files):
    return {files[name] for name in NAMES}


def test_a_publication_replaces_the_last_and_leaves_nothing_beside_it(out):
    with publishing(out) as stage:
        (stage / "prices.csv").write_text("new")
        assert versions(contents(out)) == {"old"}
    assert sorted(path.name for path in out.iterdir()) == ["datapackage.json", "prices.csv"]
    assert list(out.parent.iterdir()) == [out]
    assert not out.is_symlink()


def test_a_failure_changes_nothing(out):
    before = contents(out.parent)
    with pytest.raises(KeyboardInterrupt), publishing(out) as stage:
        (stage / "prices.csv").write_text("new")
        raise KeyboardInterrupt
    assert contents(out.parent) == before


@posix
def test_users_files_folders_and_links_stay(out, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "a.txt").write_text("far")
    (out / "work" / "empty").mkdir(parents=True)
    for name in ("notes.txt", ".hidden.txt", "work/plot.py", "market/README.md"):
        (out / name).write_text(name)
    (out / "link").symlink_to("../elsewhere")
    (out / "dangling").symlink_to("nowhere")
    out.chmod(0o750)
    publish(out, "new")
    files = contents(out)
    assert versions(files) == {"new"}
    assert all(
        files[name] == name for name in ("notes.txt", ".hidden.txt", "work/plot.py", "market/README.md")
    )
    assert (out / "work" / "empty").is_dir() and out.stat().st_mode & 0o777 == 0o750
    assert [os.fspath((out / name).readlink()) for name in ("link", "dangling")] == [
        "../elsewhere",
        "nowhere",
    ]
    assert (tmp_path / "elsewhere" / "a.txt").read_text() == "far"


def test_an_edited_file_is_set_aside_and_said_so(out, caplog):
    for text in ("first edit", "second edit", "second edit"):
        (out / "market" / "hubs.csv").write_text(text)
        publish(out, "new")
    assert versions(contents(out)) == {"new"}
    kept = sorted((out / "edited" / "market").glob("hubs.*.csv"))
    assert sorted(path.read_text() for path in kept) == ["first edit", "second edit"]
    assert all(str(path) in caplog.text for path in kept)


@pytest.mark.parametrize("name", ["prices.csv", "market", "datapackage.json", "demand.csv/inner.txt"])
def test_someone_elses_file_in_the_way_is_refused(tmp_path, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_text('{"resources": []}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"did not write(.|\n)*{name.split('/')[0]}"):
        publish(tmp_path / "out", "new")
    assert contents(tmp_path) == before
    assert (tmp_path / "out" / name).read_text() == '{"resources": []}'


def test_a_package_that_lists_outside_files_cannot_have_them_deleted(out, tmp_path):
    (tmp_path / "precious.txt").write_text("old")
    package = json.loads((out / "datapackage.json").read_text())
    package["resources"].append({**package["resources"][0], "path": "../precious.txt"})
    (out / "datapackage.json").write_text(json.dumps(package))
    publish(out, "new")
    assert (tmp_path / "precious.txt").read_text() == "old"


def test_a_file_saved_just_before_the_exchange_survives(out, monkeypatch):
    def late(stage, target):
        (target / "late.txt").write_text("late")
        (target / "prices.csv").write_text("late edit")
        swap.exchange(stage, target)

    monkeypatch.setattr(folder, "exchange", late)
    publish(out, "new")
    files = contents(out)
    assert versions(files) == {"new"} and files["late.txt"] == "late" and "late edit" in files.values()


@posix
def test_the_current_folder_stays_current(out, monkeypatch):
    (out / "notes.txt").write_text("mine")
    monkeypatch.chdir(out)
    publish(Path(), "new")
    assert versions(contents(Path())) == {"new"} and Path("notes.txt").read_text() == "mine"
    assert Path.cwd() == out and list(out.parent.iterdir()) == [out]


@posix
def test_a_link_is_followed_and_kept(out, tmp_path):
    (tmp_path / "latest").symlink_to(out)
    publish(tmp_path / "latest", "new")
    assert (tmp_path / "latest").is_symlink() and versions(contents(out)) == {"new"}


@pytest.mark.parametrize("target", ["taken.txt", "taken.txt/below"])
def test_a_file_is_no_folder(tmp_path, target):
    (tmp_path / "taken.txt").write_text("mine")
    with pytest.raises(InputError, match=r"taken\.txt is a file"):
        publish(tmp_path / target, "new")
    assert contents(tmp_path) == {"taken.txt": "mine"}


def test_a_crowded_folder_is_refused(out, monkeypatch):
    monkeypatch.setattr(folder, "MOST_ENTRIES", 3)
    with pytest.raises(InputError, match="a folder of their own"):
        publish(out, "new")


def test_one_kind_of_output_does_not_replace_another(out):
    with pytest.raises(InputError, match="another command's output"), publishing(out) as stage:
        write_package(stage, {}, {"kind": "comparison"})
    assert versions(contents(out)) == {"old"}


@posix
@pytest.mark.parametrize("manner", ["exchange", "renames", "inside"])
def test_a_kill_at_any_step_leaves_one_whole_publication(tmp_path, manner):
    command = [*PUBLISHER, "kill", tmp_path / "results" / "out", manner]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    seen = set()
    for present, matched, killed, after, left in map(json.loads, lines):
        assert len(versions(killed)) == 1 and killed["mine/notes.txt"] == "mine"
        assert matched == present and (present or manner == "renames")
        assert versions(after) == {"next"} and set(after) == {*NAMES, "datapackage.json", "mine/notes.txt"}
        assert left == ["out"]
        seen |= versions(killed)
    assert len(lines) > 20 and seen == {"old", "new"}


@posix
def test_racing_writers_never_show_a_reader_a_mix(tmp_path):
    out = tmp_path / "out"
    publish(out, "old")
    (out / "notes.txt").write_text("mine")
    writers = [subprocess.Popen([*PUBLISHER, "race", out, name]) for name in "abc"]
    seen = set()
    while any(writer.poll() is None for writer in writers):
        first = (out / "datapackage.json").read_text()
        files = {name: (out / name).read_text() for name in NAMES}
        if (out / "datapackage.json").read_text() == first:
            assert len(versions(files)) == 1
            seen |= versions(files)
    assert [writer.returncode for writer in writers] == [0, 0, 0] and len(seen) > 1
    assert set(contents(tmp_path)) == {f"out/{name}" for name in (*NAMES, "datapackage.json", "notes.txt")}
