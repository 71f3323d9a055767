"""The paper's estimator, on the unit cube.

`design` has the kernel, the lattice and the right-hand side b. `spectrum` has the
eigenvalues of K and K̃, with which `system` solves (K̃ + λK) c = b by FFT. `estimate`
turns the solution into a density, with the positive part that `positivity` chooses.
`waves` adds learned frequencies to the kernel.
"""
