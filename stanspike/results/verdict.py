"""Whether a result can be trusted, in the same form for every kind of result."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..checks.finding import Finding
from ..core.draws import Posterior
from ..runtime.errors import ConvergenceWarning, ModelWarning, listing, warn


class Remark(NamedTuple):
    """A warning or a note at the foot of a printed result."""

    kind: str
    sentence: str

    @property
    def printed(self) -> str:
        """A flag such as --sampling-weights is never split."""
        return textwrap.fill(f"{self.kind}: {self.sentence}", 100, subsequent_indent="  ", break_on_hyphens=False)


@dataclass
class Verdict:
    method: str
    doubts: list[str]
    notes: list[str]
    finished: bool
    approximate: bool
    info: dict[str, Any]
    findings: dict[str, Finding] | None = None  # by check; None if the model was not checked

    @classmethod
    def of(
        cls, posterior: Posterior, method: str, name: Callable[[int], Any], notes: list[str], **info: Any
    ) -> "Verdict":
        doubts = [sentence.replace("{}", listing(map(name, variables))) for sentence, variables in posterior.doubts]
        notes = notes + posterior.info.pop("notes", [])
        return cls(method, doubts, notes, posterior.finished, posterior.approximate, info | posterior.info)

    def announce(self) -> None:
        if self.doubts:
            warn("The result has not converged. " + " ".join(self.doubts), ConvergenceWarning)
        for sentence in self.misfits:
            warn(sentence, ModelWarning)

    @property
    def failed(self) -> dict[str, Finding]:
        return {name: own for name, own in (self.findings or {}).items() if not own.passed}

    @property
    def misfits(self) -> list[str]:
        """For each failed check: what is wrong, the variables at risk, and what helps."""
        at_risk = ([f"{a} – {b}" for a, b in own.edges] or own.variables for own in self.failed.values())
        return [
            f"{own.problem} {f'At risk: {listing(names)}. ' * bool(names)}{own.advice}"
            for own, names in zip(self.failed.values(), at_risk, strict=True)
        ]

    @property
    def trusted(self) -> bool:
        return self.finished and not self.doubts and self.findings is not None and not self.failed

    @property
    def headline(self) -> str:
        """Whether the result can be trusted, and then why."""
        if self.findings is None:
            sound = self.finished and not self.doubts
            return f"not checked ({self.computation})" if sound else f"NOT TRUSTED ({self.computation})"
        if self.failed:
            return f"NOT TRUSTED ({self.computation}; failed checks: {', '.join(self.failed)})"
        checks = "checks passed" if self.findings else "no checks apply"
        return f"{'trusted' if self.trusted else 'NOT TRUSTED'} ({self.computation}; {checks})"

    @property
    def computation(self) -> str:
        if not self.finished:
            return "UNFINISHED"
        if self.doubts:
            return "NOT CONVERGED"
        return "approximate" if self.approximate else "exact" if self.method == "exact" else "converged"

    @property
    def remarks(self) -> list[Remark]:
        warnings = [Remark("Warning", sentence) for sentence in self.doubts + self.misfits]
        return warnings + [Remark("Note", note) for note in self.notes]

    def lines(self) -> list[str]:
        return [remark.printed for remark in self.remarks]
