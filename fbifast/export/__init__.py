"""What leaves the library: controllers as C, and solvers as extension modules.

`c_source` assembles a controller from `templates/`. π and κ come from `tables` and `tori` as the solution holds them,
or from `refit`; `laws` adds the feedback. `extension` builds a module that embeds `standalone`. Other parts use
`export_c` and `extension`.
"""

from .c_source import export_c

__all__ = ["export_c"]
