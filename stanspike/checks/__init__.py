"""Does the model suit the data?

A check of a regression is a function from a ``Case`` to a ``Finding``, or to None where it does not apply. It has a
file of its own, and its name is the one that users see. To add one, list it below and give it a row in
docs/warnings.md. docs/checks.md has the rules, and limits.py says where the limits come from.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..specification.remedies import Remedy
from .case import Case
from .clusters import clusters
from .dispersion import dispersion
from .finding import Finding
from .influence import influence
from .outliers import outliers
from .proportional import proportional
from .repeats import repeats
from .sandwich import sandwich
from .serial import serial
from .weights import weights

#: Each finds one kind of fault, and knows its remedy.
_CAUSES = (weights, clusters, serial, dispersion, proportional)
#: Any of those faults can fail these as well.
_SYMPTOMS = (outliers, sandwich, influence)

Subject = TypeVar("Subject")
Check = Callable[[Subject], Finding | None]


def run_checks(case: Case) -> dict[str, Finding]:
    """The findings of a regression, by the name of the check."""
    found = run_in_turn(case, _CAUSES, _SYMPTOMS)
    if "weights" in found and not found["weights"].passed:
        return found  # ``repeats`` would find the same fault in the weights again
    return led_by("repeats", repeats(case), found)


def run_in_turn(
    case: Subject, causes: Sequence[Check[Subject]], symptoms: Sequence[Check[Subject]]
) -> dict[str, Finding]:
    """The findings of the checks that apply, in order.

    The first check to fail lends its remedies to the symptoms that fail after it, as mending it may mend them too.
    """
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
    """Put first a check of the table itself. If it fails, every other failure takes its remedies.

    A fault such as copied rows can fail any other check, whose own remedies would then mislead.
    """
    if cause is None:
        return others
    found = {name: cause}
    for other, finding in others.items():
        if not cause.passed and not finding.passed:
            finding = finding.with_remedies(cause.remedies)
        found[other] = finding
    return found
