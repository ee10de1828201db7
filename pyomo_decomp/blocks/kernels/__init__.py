"""Exact algorithms for common kinds of block, which are recognised from the matrix alone."""
