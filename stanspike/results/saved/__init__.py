"""Saved results: a container (``archive``), what each result puts in it (``forms``), and ``migrations``.

The results import ``saving``, and ``loading`` imports the results. So this file must import neither.
"""
