"""The paper's methods, exactly: EDM-X, head and tail, E-Divisive, the permutation test and the R package's call."""
