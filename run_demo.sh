#!/usr/bin/env bash
# Runs every demo, or the one named: ./run_demo.sh [oscillator|video|rate|restore CLIP] [options]
set -euo pipefail
unset CDPATH
script=${BASH_SOURCE[0]}
while [ -L "$script" ]; do  # older macOS has no readlink -f
    target=$(readlink "$script")
    [[ $target == /* ]] && script=$target || script=$(dirname "$script")/$target
done
root=$(cd -P "$(dirname "$script")" && pwd)
python=$(bash "$root/.ci/python")
exec "$python" -P -m pkf "$@"  # -P: never a pkf that happens to be in the current directory
