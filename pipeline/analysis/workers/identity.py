"""Which gasmarket this process runs. A cluster's nodes are asked for it before they get any work."""

from importlib.metadata import PackageNotFoundError, version

from pipeline.io.code import source_hash


def _release() -> str:
    try:
        return version("gasmarket")
    except PackageNotFoundError:
        return "unreleased"


IDENTITY = f"{_release()} (code {source_hash()[:12]})"
