"""A problem's numbers, without SymPy or a compiler: its equations, operating point, linearisation and zeros.

Other parts use `model`, `equilibrium`, `linearization`, `zeros`, `free_directions`, `invariants`, `explicit`, `roots`,
`pair` and `pointwise`.
"""
