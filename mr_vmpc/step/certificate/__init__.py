"""The checks behind ``certified``. They import neither the solver nor the search."""
