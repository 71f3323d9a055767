"""Rows in and models out: frames, time zones, sources of rows, and saving."""
