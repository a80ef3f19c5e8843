"""Patchy solutions of the Francis–Byrnes–Isidori equations."""

from .errors import FBIWarning

__all__ = ["FBIWarning"]
