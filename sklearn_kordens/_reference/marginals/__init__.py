"""Each column's own distribution: its ties, and its transform onto a latent axis."""
