"""The compiled step: ``search`` proposes a policy, and ``certificate`` accepts or refuses it.

``entry`` and the four subpackages are numba kernels, which only the compiler's process imports.
They work on the records of ``records``. ``engine`` is the only Python that touches that memory.
"""
