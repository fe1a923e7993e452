"""Ratings and their cushions, for every verb."""
