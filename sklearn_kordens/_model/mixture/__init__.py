"""A finite mixture of Bayesian networks, on latent axes of about unit variance."""
