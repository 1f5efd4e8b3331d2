"""Does the model suit the data? Each check is a function from a finished fit to a ``Finding``, or to None where it does
not apply. docs/checks.md gives their rules.
"""

from dataclasses import replace
from typing import Any

from .clusters import clusters
from .finding import Case, Finding
from .noise import dispersion, outliers, weights
from .proportional import proportional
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


def run_checks(case: Case) -> dict[str, Finding]:
    """Those of a regression."""
    return run_in_turn(case, (weights, clusters, serial, dispersion, proportional), (outliers, sandwich, influence))
