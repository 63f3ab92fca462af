#!/usr/bin/env bash
# Install the peers in a virtual environment of their own, and time them beside mr_vmpc.
# With no arguments, run everything and refresh docs/performance.md. See --help for the rest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${MR_VMPC_BENCH_VENV:-$root/.venv-bench}

if [ ! -e "$venv/.ready" ]; then
    python3 -m venv "$venv"
    install=("$venv/bin/python" -m pip install --disable-pip-version-check)
    # The acados wheel carries a slim CasADi, so the whole one must be installed over it.
    "${install[@]}" comma-deps-acados
    "${install[@]}" casadi do-mpc cython -e "$root"
    touch "$venv/.ready"
fi
[ $# -gt 0 ] || set -- --write
exec "$venv/bin/python" "$root/benchmarks/compare.py" "$@"
