"""The mechanical system, its time grid and its variational discretisation."""
