"""Reports on a problem without solving it, and the plant's normal form."""

from .report import Analysis, analyze

__all__ = ["Analysis", "analyze"]
