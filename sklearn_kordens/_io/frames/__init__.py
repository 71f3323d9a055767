"""Data frames and arrays of any types, to and from matrices of floats."""
