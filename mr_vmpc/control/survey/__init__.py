"""The compiled loops behind detours and havens. Nothing here is trusted.

``entry`` and all that it calls are numba kernels, which only the compiler's process imports. They
work on the records of ``records``. ``surveyor`` is the only Python that touches that memory.
"""
