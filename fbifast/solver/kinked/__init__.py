"""Planar problems whose equations have kinks or jumps.

`continuation` runs a `survey`, which asks the `watch` what is crossed, and then a smooth march or this part's `march`.
"""
