"""Feedback laws built on a solution."""

from .controller import Controller

__all__ = ["Controller"]
