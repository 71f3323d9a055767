"""Choose the kernel and the lattice of the paper's estimator, and fit it."""
