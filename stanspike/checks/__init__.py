"""Does the model suit the data? Each check is a function from a finished fit to a ``Finding``, or to None where it does
not apply. docs/checks.md gives their rules.
"""

from dataclasses import replace
from typing import Any

from .clusters import clusters
from .finding import Case, Finding
from .noise import dispersion, outliers, weights
from .proportional import proportional
from .repeats import repeats
from .serial import serial
from .variance import influence, sandwich


def run_in_turn(case: Any, causes: tuple[Any, ...], symptoms: tuple[Any, ...]) -> dict[str, Finding]:
    """The first check to fail lends its advice to the later ones that show only a symptom."""
    found, advice = {}, ""
    for check in (*causes, *symptoms):
        if (finding := check(case)) is not None:
            if advice and not finding.passed and check in symptoms:
                finding = replace(finding, advice=advice)
            found[check.__name__], advice = finding, advice or finding.advice
    return found


def led_by(name: str, cause: Finding | None, others: dict[str, Finding]) -> dict[str, Finding]:
    """For a fault in the table itself, which can fail any other check. Their own advice would then mislead."""
    if cause is None:
        return others
    if not cause.passed:
        others = {key: own if own.passed else replace(own, advice=cause.advice) for key, own in others.items()}
    return {name: cause} | others


def run_checks(case: Case) -> dict[str, Finding]:
    """Those of a regression."""
    found = run_in_turn(case, (weights, clusters, serial, dispersion, proportional), (outliers, sandwich, influence))
    if "weights" in found and not found["weights"].passed:
        return found
    return led_by("repeats", repeats(case), found)
