"""Does the model suit the data? Each check is a function from a finished fit to a ``Finding``, or to None where it does
not apply. docs/checks.md gives their rules.
"""

from typing import Any

from ..specification.remedies import Remedy
from .case import Case
from .clusters import clusters
from .finding import Finding
from .noise import dispersion, outliers, weights
from .proportional import proportional
from .repeats import repeats
from .serial import serial
from .variance import influence, sandwich


def run_in_turn(case: Any, causes: tuple[Any, ...], symptoms: tuple[Any, ...]) -> dict[str, Finding]:
    """The first check to fail lends its remedies to the later ones that show only a symptom."""
    found = {}
    first_remedies: tuple[Remedy, ...] = ()
    for check in (*causes, *symptoms):
        finding = check(case)
        if finding is None:
            continue
        if not first_remedies:
            first_remedies = finding.remedies
        elif check in symptoms and not finding.passed:
            finding = finding.with_remedies(first_remedies)
        found[check.__name__] = finding
    return found


def led_by(name: str, cause: Finding | None, others: dict[str, Finding]) -> dict[str, Finding]:
    """For a fault in the table itself, which can fail any other check. Their own remedies would then mislead."""
    if cause is None:
        return others
    found = {name: cause}
    for other, finding in others.items():
        misled = not cause.passed and not finding.passed
        found[other] = finding.with_remedies(cause.remedies) if misled else finding
    return found


def run_checks(case: Case) -> dict[str, Finding]:
    """Those of a regression."""
    found = run_in_turn(case, (weights, clusters, serial, dispersion, proportional), (outliers, sandwich, influence))
    if "weights" in found and not found["weights"].passed:
        return found
    return led_by("repeats", repeats(case), found)
