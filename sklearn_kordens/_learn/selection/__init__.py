"""The choice of a reference: the columns, transforms and curves of its mixture."""
