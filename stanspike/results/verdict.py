"""Whether a result can be trusted, in the same form for every kind of result."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..checks.finding import Finding
from ..core.draws import Posterior
from ..runtime.errors import ConvergenceWarning, ModelWarning, listing, warn

_LINE_WIDTH = 100  # characters


class Remark(NamedTuple):
    """A warning or a note at the foot of a printed result."""

    kind: str
    sentence: str

    @property
    def printed(self) -> str:
        """A flag such as --sampling-weights is never split."""
        text = f"{self.kind}: {self.sentence}"
        return textwrap.fill(text, _LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _in_words(finding: Finding) -> str:
    """A graph's finding names edges, where it has any."""
    at_risk = [f"{first} – {second}" for first, second in finding.edges] or finding.variables
    if not at_risk:
        return f"{finding.problem} {finding.advice}"
    return f"{finding.problem} At risk: {listing(at_risk)}. {finding.advice}"


@dataclass
class Verdict:
    """What is known of a result's computation, and of its model's fit to the data."""

    method: str
    doubts: list[str]  # why the computation may not have converged
    notes: list[str]  # what was left out, filled in or plugged in
    finished: bool
    approximate: bool
    info: dict[str, Any]
    findings: dict[str, Finding] | None = None  # by check; None if the model was not checked

    @classmethod
    def of(
        cls, posterior: Posterior, method: str, name: Callable[[int], Any], notes: list[str], **info: Any
    ) -> "Verdict":
        """From an engine's answer. Engines know only positions, so ``name`` puts the variables' names in its doubts."""
        doubts = [sentence.replace("{}", listing(map(name, variables))) for sentence, variables in posterior.doubts]
        notes = notes + posterior.info.pop("notes", [])
        return cls(method, doubts, notes, posterior.finished, posterior.approximate, info | posterior.info)

    def announce(self) -> None:
        """Warn once of the doubts, and once for each failed check."""
        if self.doubts:
            warn("The result has not converged. " + " ".join(self.doubts), ConvergenceWarning)
        for sentence in self.misfits:
            warn(sentence, ModelWarning)

    def without_pictures(self) -> "Verdict":
        """A copy whose findings hold no rows of the data."""
        if self.findings is None:
            return replace(self)
        findings = {name: replace(finding, picture=None) for name, finding in self.findings.items()}
        return replace(self, findings=findings)

    @property
    def converged(self) -> bool:
        return self.finished and not self.doubts

    @property
    def failed(self) -> dict[str, Finding]:
        return {name: own for name, own in (self.findings or {}).items() if not own.passed}

    @property
    def misfits(self) -> list[str]:
        """For each failed check: what is wrong, the variables at risk, and what helps."""
        return [_in_words(finding) for finding in self.failed.values()]

    @property
    def trusted(self) -> bool:
        return self.converged and self.findings is not None and not self.failed

    @property
    def headline(self) -> str:
        """Whether the result can be trusted, and then why."""
        if self.findings is None:
            answer = "not checked" if self.converged else "NOT TRUSTED"
            return f"{answer} ({self.computation})"
        if self.failed:
            return f"NOT TRUSTED ({self.computation}; failed checks: {', '.join(self.failed)})"
        answer = "trusted" if self.trusted else "NOT TRUSTED"
        checks = "checks passed" if self.findings else "no checks apply"
        return f"{answer} ({self.computation}; {checks})"

    @property
    def computation(self) -> str:
        """How the computation ended, in a word or two."""
        if not self.finished:
            return "UNFINISHED"
        if self.doubts:
            return "NOT CONVERGED"
        if self.approximate:
            return "approximate"
        return "exact" if self.method == "exact" else "converged"

    @property
    def remarks(self) -> list[Remark]:
        warnings = [Remark("Warning", sentence) for sentence in self.doubts + self.misfits]
        return warnings + [Remark("Note", note) for note in self.notes]

    def lines(self) -> list[str]:
        """The foot of a printed result."""
        return [remark.printed for remark in self.remarks]
