name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-24.04
    # The script installs Debian's PostgreSQL, Java and Chromium. Ubuntu has Chromium only as a snap.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # For Trino and actionlint, which come from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
      # The steps are all in this script, so that they can be run before a push too.
      - run: .ci/run
