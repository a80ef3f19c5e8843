"""Checks on the names, numbers and arrays that users pass, and the limits on a request.

Other parts use `names`, `limits`, `memory` and `arrays`.
"""
