#!/usr/bin/env bash
# Installs what the tests need into .venv, and runs them. Arguments go to pytest.
set -euo pipefail
unset CDPATH
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$(bash .ci/python dev)
# A process for each core, so BLAS gets one thread in each.
OMP_NUM_THREADS=1 exec "$python" -m pytest -n auto --dist worksteal "$@"
