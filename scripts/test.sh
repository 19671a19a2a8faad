#!/usr/bin/env bash
# Installs the package in its own virtual environment, and runs the tests.
source "$(dirname "$0")/environment.sh" '.[test]'
# The test workers already use every core.
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m pytest -q -n auto --maxprocesses 4 "$@"
