"""Aguilar and Krener's method for a planar centre: a disc, and then one annulus after another.

`continuation` runs one of the two marches, `fixed` and `adaptive`, and `diagnosis` explains an early end.
"""
