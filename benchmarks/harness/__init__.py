"""What the timing benchmarks share. Import it before NumPy, so that BLAS starts one thread."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
