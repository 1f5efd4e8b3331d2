"""Does the model suit the data? Each check is a function from a finished fit to a ``Finding``, or to None where it does
not apply. docs/checks.md gives their rules.
"""

from dataclasses import replace

from .clusters import clusters
from .finding import Case, Finding
from .noise import dispersion, outliers, weights
from .proportional import proportional
from .serial import serial
from .variance import influence, sandwich

#: These name a cause. The first to fail lends its advice to those below, which show only a symptom.
_CAUSES = (weights, clusters, serial, dispersion, proportional)
_SYMPTOMS = (outliers, sandwich, influence)


def run_checks(case: Case) -> dict[str, Finding]:
    found, advice = {}, ""
    for check in (*_CAUSES, *_SYMPTOMS):
        if (finding := check(case)) is not None:
            if advice and not finding.passed and check in _SYMPTOMS:
                finding = replace(finding, advice=advice)
            found[check.__name__], advice = finding, advice or finding.advice
    return found
