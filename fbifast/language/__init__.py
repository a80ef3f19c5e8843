"""Mathematics as text, to and from SymPy. No text of the user's is evaluated.

`tokens` and `parser` read text into shared terms, which `tree_builder` makes. `printing` writes SymPy as text, and
`symbolic` writes terms as SymPy; no other module needs SymPy.

Other parts use `expressions` for single items, `declarations`, `mass_matrix`, `equations` and `forced` for whole
systems, and `scope`, `places` and `parameters`. Built extensions embed `parameters`.
"""
