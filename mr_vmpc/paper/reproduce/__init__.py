"""The paper's examples, figures and table, and the baseline that it compares with."""
