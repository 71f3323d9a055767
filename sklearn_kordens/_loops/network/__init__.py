"""Loops that follow a network column by column: its curves, and conditioning."""
