"""Units and axes: the domain, and the warp that takes it to the unit cube."""
