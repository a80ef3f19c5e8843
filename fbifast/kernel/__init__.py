"""Compiles a model's generated C, checks it, caches it, and binds it to the core.

Other parts use `binding`, `meshes`, `compiler`, `flags` and `cache`.
"""
