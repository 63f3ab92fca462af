"""Step time, cold and warm start, and resident memory, in fresh processes with a private cache."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

from harness import page

CONFIGS = ("quad", "paper_quad", "fpu", "quadrotor")
WARM_STARTS = 3
TARGETS = page.Targets()


def child(config, launched):
    """Ready means that the first plan is out, counted from the launch of Python."""
    from mr_vmpc.control.core import Core
    from mr_vmpc.sim.plant import initial_state

    controller = Core.from_yaml(config)
    controller.step(initial_state(controller.problem))
    ready = time.monotonic() - launched
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    print(json.dumps({"ready": ready, "megabytes": peak * 1024 / 1e6}))


def start(config, cache):
    code = f"import sys, startup; startup.child(sys.argv[1], {time.monotonic()})"
    path = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"MR_VMPC_CACHE": cache, "PYTHONPATH": path}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", code, config], env=environment)
    )


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--configs", nargs="+", default=CONFIGS, metavar="CONFIG")
    arguments = parser.parse_args()
    rows = []
    for config in arguments.configs:
        page.progress(f"{config}: starting from an empty cache")
        with tempfile.TemporaryDirectory() as cache:
            cold, *warms = (start(config, cache) for _ in range(1 + WARM_STARTS))
        warm = sorted(warms, key=lambda found: found["ready"])[WARM_STARTS // 2]
        rows.append(
            [
                f"`{config}`",
                TARGETS.at_most("a cold start in s", cold["ready"], 90),
                TARGETS.at_most("a warm start in s", warm["ready"], 5),
                TARGETS.at_most("the cold peak in MB", cold["megabytes"], 700),
                TARGETS.at_most("the warm peak in MB", warm["megabytes"], 400),
            ]
        )
    header = ["Config", "Cold start, s", "Warm start, s"]
    text = page.table([*header, "Peak when cold, MB", "Peak when warm, MB"], rows)
    page.publish("startup", f"{text}\n\n{page.machine()}", arguments.write)
    TARGETS.exit()


if __name__ == "__main__":
    main()
