"""The CUDA C of the named grids and trees."""
