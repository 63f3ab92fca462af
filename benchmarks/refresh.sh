#!/usr/bin/env bash
# Measure every figure of docs/performance.md again. Leave the machine idle meanwhile.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
bash "$here/run_peers.sh" --write "$@"
for script in startup scaling endurance; do
    "$here/../.venv-bench/bin/python" "$here/$script.py" --write
done
