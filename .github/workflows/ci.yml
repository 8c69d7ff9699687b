name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  DAGSTER_DISABLE_TELEMETRY: "1"

jobs:
  # Lint, the manual's site and every test, with the optional solvers and a browser.
  linux:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm  # .ci/run installs Debian's packages
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  # The README's commands that need no make, and the tests that need no optional solver.
  # The maintainers have only run gasmarket on Linux, so this job has yet to be seen to pass.
  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt ".[test]"
      - run: python -m gasmarket run --scenario brazil
      - run: python -m pytest -n auto --dist loadfile
