# Every wheel is built on Linux by .ci/wheel, and tested on its own platform with the sdist's tests.
name: wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    container: debian:12 # newer headers of glibc ask for symbols that manylinux_2_17 lacks
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14"]
        target: [linux, aarch64, windows, macos]
    env:
      PYTHON_VERSION: ${{ matrix.python }}
    steps:
      - run: >
          apt-get update && apt-get install -y --no-install-recommends bzip2 ca-certificates curl
          git gcc libc6-dev gcc-aarch64-linux-gnu libc6-dev-arm64-cross
          gcc-mingw-w64-x86-64-win32
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/wheel ${{ matrix.target }}
      - run: build/platforms/${{ matrix.python }}/tools/bin/python -m build --sdist --no-isolation
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}-${{ matrix.python }}
          path: dist

  test:
    needs: build
    runs-on: ${{ matrix.platform.runner }}
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14"]
        platform:
          - { target: linux, runner: ubuntu-24.04 }
          - { target: aarch64, runner: ubuntu-24.04-arm }
          - { target: windows, runner: windows-2022 }
          - { target: macos, runner: macos-15 }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: ${{ matrix.platform.target }}-${{ matrix.python }}
          path: dist
      - run: python -m pip install "$(echo dist/*.whl)[test]"
      - run: tar -xf dist/*.tar.gz --strip-components 1 && rm -r cvxpy_nonsym cvxpy_nonsym.egg-info
      - run: python -m pytest -q
