"""Helpers that several parts share: argument checks, and the domain of the rows."""
