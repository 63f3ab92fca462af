"""Settings for every test: 64-bit JAX, one thread, seeded property tests, their own cache."""

import gc
import os
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("JAX_ENABLE_X64", "1")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("MR_VMPC_CACHE", str(Path(__file__).parents[1] / "build" / "test_cache"))

from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("quick")


def pytest_collection_finish():
    """Tracing makes millions of objects, and few cycles, so look for those less often."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000)
