"""The classical kernel density estimate, behind `KernelDensity`. Start at `model`."""
