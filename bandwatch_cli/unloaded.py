"""Keeps the parts of NumPy that a node never uses out of its memory."""

import importlib.util
import sys

# SciPy fetches every name in NumPy as it starts. That would load these, which take 3 MB.
_UNUSED = ("f2py", "testing")


def defer_unused_numpy() -> None:
    """Each part still loads if it is used. Call this before SciPy is imported."""
    import numpy as np

    for part in _UNUSED:
        name = f"numpy.{part}"
        if name in sys.modules or not (spec := importlib.util.find_spec(name)) or not spec.loader:
            continue
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, part, module)
