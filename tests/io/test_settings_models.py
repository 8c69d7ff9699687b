"""Settings are read whatever their spelling, and a wrong one is refused with its place and a remedy."""

from datetime import date
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field, ValidationError, model_validator

from pipeline.errors import InputError
from pipeline.io.settings import Choice, Flag, Month, Numbers, Settings, Share, Text, at_least, place


class Trial(Settings):
    start: Month = Field(examples=["2026-01"])
    first: Annotated[int, at_least(1)] | None = Field(None, alias="from")
    profile: Choice[Literal["observed", "dry_season"]] | None = None
    myopic: Flag = False
    rate: Share = 0.0
    title: Text = ""
    values: Numbers = Field(default_factory=dict)
    plain: int = 0

    @model_validator(mode="after")
    def _not_both(self, info):
        if self.myopic and self.first:
            raise InputError(f"{place(info)}: keep one.")
        return self


def test_keys_and_values_are_read_as_people_type_them():
    given = {"START": "mar/2026", "From": "3", "profile": "Dry Séason", "values": {"a": "2,5"}}
    trial = Trial.read(given, "x.toml")
    assert trial.given() == {
        "start": date(2026, 3, 1),
        "first": 3,
        "profile": "dry_season",
        "values": {"a": 2.5},
    }
    with pytest.raises(ValidationError):
        trial.first = 4


def test_numpy_values_and_none_are_read():
    trial = Trial.read({"start": "2026-01", "from": np.int64(2), "myopic": np.False_, "profile": None}, "f()")
    assert (trial.first, trial.myopic, trial.profile) == (2, False, None)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"from": 0}, "x.toml, `from`: 0 must be a whole number, 1 or more."),
        ({"from": True}, "x.toml, `from`: True is not a finite number."),
        ({"from": 10**400}, "is not a finite number."),
        ({"form": 1}, "x.toml: 'form' is not a known key. Did you mean 'from'?"),
        ({1: 1}, "x.toml: '1' is not a known key."),
        ({"profile": "observd"}, "x.toml, `profile`: 'observd' is unknown. Did you mean 'observed'?"),
        ({"myopic": "yes"}, "x.toml, `myopic`: 'yes' must be true or false"),
        ({"rate": 8}, "x.toml, `rate` is 8. Give a share below 1"),
        ({"title": 3}, "x.toml, `title`: 3 must be text."),
        ({"values": {"a": []}}, "x.toml, `values`, a: [] is not a finite number."),
        ({"plain": "x"}, "x.toml, `plain`: 'x' cannot be used. Input should be a valid integer"),
        ({"myopic": True, "from": 2}, "x.toml: keep one."),
    ],
)
def test_a_wrong_setting_is_refused_with_its_place(given, message):
    with pytest.raises(InputError) as caught:
        Trial.read({"start": "2026-01", **given}, "x.toml")
    assert message in str(caught.value)


def test_a_missing_setting_is_shown_by_an_example():
    with pytest.raises(InputError, match=r'`start` is missing. Add a line such as start = "2026-01"'):
        Trial.read({}, "x.toml")
