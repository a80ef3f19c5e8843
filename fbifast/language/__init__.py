"""Mathematics as text, to and from SymPy. No text of the user's is evaluated.

Other parts use `expressions` and `parser`.
"""
