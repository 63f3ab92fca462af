#!/usr/bin/env bash
# Measure every figure of docs/performance.md again. Leave the machine idle meanwhile.
# Each script names the targets that it missed; the status is 1 if any did.
set -uo pipefail
here=$(cd "$(dirname "$0")" && pwd)
status=0
bash "$here/run_peers.sh" --write "$@" || status=1
"$here/../.venv-bench/bin/python" -m pip install --quiet --disable-pip-version-check mujoco
for script in outdoors optimality arms startup scaling endurance; do
    "$here/../.venv-bench/bin/python" "$here/$script.py" --write || status=1
done
exit $status
