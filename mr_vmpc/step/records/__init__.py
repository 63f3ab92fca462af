"""The kernels' memory: a record for each mathematical object. ``layout`` names the dimensions.

Gains are stored transposed, since the kernels multiply rows by matrices.
"""
