"""The formulas of a waterfall: their trees, and their values on one path."""
