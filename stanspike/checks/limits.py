"""The limits that several checks share.

A check fails only if what it finds is beyond chance and large enough to matter, so most have a limit for each. Where a
comment calls a limit *tuned*, it has no outside source or derivation. Unless the comment names another study, what
holds it is "honesty", on the faults and clean tables of validation/misfits.py: nine in ten wrong fits must get the
right advice, and at most 5% of clean fits may warn. That holds the limits together, and not each to its last digit.
"""

AT_RISK = 1.4  # dependence puts a coefficient at risk if it inflates its variance this many times. Tuned
FEWEST_ROWS = 12  # for a check of their order or their shape to have anything to go on
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, from being exactly 0
