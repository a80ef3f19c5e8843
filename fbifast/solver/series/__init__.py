"""Taylor polynomials about the operating point.

`taylor` is the entry. A planar centre takes the patchy method's disc. Any other exosystem goes through `expansion`,
which solves the `homological` equation of each degree in `triangular` coordinates.
"""
