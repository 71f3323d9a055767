"""The reference density: marginal transforms onto latent axes, and a mixture there."""
