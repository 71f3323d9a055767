"""The rows as they come: frames, the domain, and sources in memory or on Dask."""
