"""The reference density, and its map onto the unit cube."""
