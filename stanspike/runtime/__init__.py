"""Plumbing: numba, access to matrices in memory, threads, files, errors and the settings of a run."""
