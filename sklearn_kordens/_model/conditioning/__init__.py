"""The mixture given some of its columns: the core of every query, and of gaps."""
