"""The steps of a fit, for all the rows at once or as a stream."""
