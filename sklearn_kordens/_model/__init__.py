"""A warp and an estimate on the cube, fitted and queried together."""
