name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    name: Linux, with every check
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last becomes python3. `.ci/run` tries the wheel on the other.
          python-version: |
            3.14
            3.11
      - run: .ci/run

  others:
    name: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: Windows, runner: windows-2025 }
          - { system: macOS, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install the extras that the plugins' tests need
        run: python tools/run.py install plugin vst
      - name: Test
        # With CI set, a test fails if a program is missing. Many of those exist only on Linux.
        run: env -u CI python tools/run.py test
