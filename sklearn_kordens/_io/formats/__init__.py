"""Opens models that earlier releases saved."""
