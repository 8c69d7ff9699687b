"""Optional dependencies: a bare machine skips their tests with a reason, and CI fails without them."""

import importlib
import os
import shutil

import pytest


def _absent(reason):
    if os.environ.get("GASMARKET_REQUIRE_EXTRAS") == "1":
        pytest.fail(f"{reason}, and GASMARKET_REQUIRE_EXTRAS=1 forbids skipping")
    pytest.skip(reason)


def need(module_name):
    try:
        return importlib.import_module(module_name)
    except ImportError:
        return _absent(f"{module_name} is not installed")


def need_program(name):
    return shutil.which(name) or _absent(f"{name} is not on PATH")
