"""Inputs fitted to quotes and to history."""
