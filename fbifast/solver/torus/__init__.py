"""Solves for any set of oscillators and constants, one invariant torus at a time.

`continuation.solve_tori` is the way in, and docs/internals/torus.md describes the method.
"""
