"""The real-time step in numba. Only the compiler's process imports these modules.

Throughout, ``w`` is the workspace of ``tube.layout`` and ``stage`` one of its stages.
"""
