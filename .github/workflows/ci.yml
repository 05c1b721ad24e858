name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    container:
      image: python:3.11-bookworm  # the solvers and SLURM are Debian's
      # SLURM listens at the host name, and the tests start it only if that name is loopback.
      options: --init --hostname localhost
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # some tests unpack the last release
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
