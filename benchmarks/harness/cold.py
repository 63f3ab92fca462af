"""The processor time and the memory that a first plan takes, in a fresh process."""

import json
import os
import resource
import subprocess
import sys
import tempfile

from harness import ROOT


def starts(config, changes, count):
    """Seconds and the largest process's MB for each of several starts. The first has no cache."""
    command = [sys.executable, "-m", __name__, config, json.dumps(changes)]
    path = os.pathsep.join(filter(None, [str(ROOT / "benchmarks"), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"MR_VMPC_CACHE": cache, "PYTHONPATH": path}
        return [json.loads(subprocess.check_output(command, env=environment)) for _ in range(count)]


if __name__ == "__main__":
    from mr_vmpc.control.core import Core
    from mr_vmpc.sim.plant import initial_state

    controller = Core.from_yaml(sys.argv[1], **json.loads(sys.argv[2]))
    controller.step(initial_state(controller.problem))
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(each.ru_utime + each.ru_stime for each in used)
    print(json.dumps([seconds, max(each.ru_maxrss for each in used) * 1024 / 1e6]))
