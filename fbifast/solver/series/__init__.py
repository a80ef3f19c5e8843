"""Taylor polynomials about the operating point."""
