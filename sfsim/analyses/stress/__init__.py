"""A deal over many values of its inputs: grids, their checkpoints, and break-evens."""
