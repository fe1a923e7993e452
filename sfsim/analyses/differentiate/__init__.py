"""Greeks, and the checks on them."""
