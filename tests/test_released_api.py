"""Every function, parameter, member and flag that a release offered is still there, in its place."""

import inspect
import json
import re
from operator import attrgetter

import pytest

import gasmarket as gm
from assets.cli import build_parser
from tests.conftest import ROOT
from tests.known import market, row


@pytest.fixture(params=sorted((ROOT / "tests/stored/api").glob("*.json")), ids=lambda file: file.stem)
def released(request):
    """What a release offered. A parameter that it took only by name has a `*` before it."""
    return json.loads(request.param.read_text("utf-8"))


def test_functions_take_their_released_parameters_and_require_no_others(released):
    for name, then in released["parameters"].items():
        now = {
            key: one
            for key, one in inspect.signature(attrgetter(name)(gm)).parameters.items()
            if key != "self"
        }
        by_place = [key for key, one in now.items() if one.kind is one.POSITIONAL_OR_KEYWORD]
        then_by_place = [key for key in then if not key.startswith("*")]
        names = {key.lstrip("*") for key in then}
        assert by_place[: len(then_by_place)] == then_by_place and names <= now.keys(), name
        added = [
            one
            for key, one in now.items()
            if key not in names and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
        ]
        assert all(one.default is not one.empty for one in added), name


def test_classes_keep_their_released_members(released):
    solved = gm.solve(market(sources=[row("S", "H", cost=1)]))
    for name, members in released["members"].items():
        kind = solved if name == "Result" else getattr(gm, name)  # a result's tables are found on the object
        assert set(members) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}, name


def test_commands_keep_their_released_flags(released, capsys):
    parser = build_parser()
    for command, flags in released["flags"].items():
        with pytest.raises(SystemExit, match="0"):
            parser.parse_args([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command
