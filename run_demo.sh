#!/usr/bin/env bash
# Runs every demo, or the one named: ./run_demo.sh [oscillator|video|rate] [options]
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
python=$(bash "$root/.ci/python")
exec "$python" -P -m pkf "$@"  # -P: never a pkf that happens to be in the current directory
