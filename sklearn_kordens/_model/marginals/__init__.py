"""Each column's transform onto a latent axis, and how the column was recorded."""
