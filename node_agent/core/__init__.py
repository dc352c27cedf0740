"""The compiled core: the node's passes over samples and cells, in C, with FFTW under them.

Every pass also exists in NumPy, beside its caller. That version is the reference, and runs where
the core is not built. build.py compiles the core, library.py loads it, and prototypes.py reads its
argument types. The other modules check each size before the C file of the same name sees it.
"""
