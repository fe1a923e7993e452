"""Optimizing and sizing: a coarse search, gradient descent from many starts, then a polish."""
