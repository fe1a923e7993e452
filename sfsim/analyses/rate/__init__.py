"""A deal's ratings by each method."""
