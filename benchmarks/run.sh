#!/usr/bin/env bash
# Installs the peers into .venv, and times pkf beside them. Arguments name the sections to run.
set -euo pipefail
unset CDPATH
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$(bash .ci/python dev)
exec "$python" benchmarks/run.py "$@"
