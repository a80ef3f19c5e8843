"""Users' files: encodings, tables of points, and writes that lose nothing.

Other parts use `text`, `points` and `atomic`. A table passes through `text`, `rows`, `layout` and `numerals`.
"""
