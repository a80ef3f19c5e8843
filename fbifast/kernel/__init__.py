"""Compiles a model's generated C, caches it, and binds it to the core.

Other parts use `binding`, `meshes`, `compiler` and `cache`.
"""
