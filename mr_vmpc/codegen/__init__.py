"""JAX functions lowered to scalar graphs, and graphs and kernels compiled to machine code."""
