"""A deal's values and cash flows under one set of assumptions."""
