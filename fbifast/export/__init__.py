"""What leaves the library: controllers as C, and solvers as extension modules."""

from .c_source import export_c

__all__ = ["export_c"]
