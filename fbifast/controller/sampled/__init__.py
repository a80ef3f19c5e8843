"""A controller for a zero-order hold, with an observer, an internal model and limits.

`design` makes the `law` from the other modules. Other parts use `controller`, `law` and `sensors`.
"""
