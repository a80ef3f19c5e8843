"""Benchmarks of fbifast against the same method built on SciPy and on NumPy."""
