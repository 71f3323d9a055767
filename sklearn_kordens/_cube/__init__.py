"""The estimate on the unit cube. Nothing here knows about units or axes."""
