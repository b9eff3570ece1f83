#!/usr/bin/env bash
# Installs what the tests need into .venv, and runs them. Arguments go to pytest.
set -euo pipefail
unset CDPATH
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$(bash .ci/python dev)
exec "$python" -m pytest "$@"
