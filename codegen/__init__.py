"""From expressions to C, in stages.

`lowering` turns expressions into a `graph` of elementary operations, with `nonsmooth` for kinks and jumps.
`derivatives` adds the sparse Jacobian and rounding bounds, and `schedule` orders the graph into a `program`.
`emit` prints a program as C; `interpreter` runs it with NumPy where no compiler is wanted. `reopening` leads
from a program back to a graph.
"""
