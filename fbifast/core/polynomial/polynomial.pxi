# Taylor polynomials for any exosystem.
