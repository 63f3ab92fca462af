"""The time and the memory that a first plan takes, in a fresh process with an empty cache."""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time

from harness import ROOT
from harness.page import progress
from mr_vmpc.control.core import Core
from mr_vmpc.sim.plant import initial_state


def cold_start(config, changes, patience):
    """Seconds from Python's launch, and the largest process's MB. NaN if it fails or runs out."""
    command = [sys.executable, "-m", __name__, config, json.dumps(changes)]
    path = os.pathsep.join(filter(None, [str(ROOT / "benchmarks"), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"MR_VMPC_CACHE": cache, "PYTHONPATH": path}
        launched = time.monotonic()
        try:
            said = subprocess.check_output(command, env=environment, timeout=patience)
        except subprocess.SubprocessError as error:
            progress(error)
            return math.nan, math.nan
    ready, megabytes = json.loads(said)
    return ready - launched, megabytes


if __name__ == "__main__":
    controller = Core.from_yaml(sys.argv[1], **json.loads(sys.argv[2]))
    controller.step(initial_state(controller.problem))
    used = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps([time.monotonic(), max(each.ru_maxrss for each in used) * 1024 / 1e6]))
