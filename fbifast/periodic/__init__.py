"""The periodic response of a forced system, with no exosystem."""

from .response import PeriodicResponse, periodic_response

__all__ = ["PeriodicResponse", "periodic_response"]
