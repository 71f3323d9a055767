"""Sources of training rows: arrays, frames in memory, and Dask."""
