"""Whether a result can be trusted, in the same form for every kind of result."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..core.draws import Posterior
from ..runtime.errors import ConvergenceWarning, listing, warn
from ..runtime.files import PathLike


@dataclass
class Verdict:
    method: str
    doubts: list[str]
    notes: list[str]
    finished: bool
    approximate: bool
    info: dict[str, Any]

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

    @property
    def headline(self) -> str:
        if not self.finished:
            return "UNFINISHED"
        if self.doubts:
            return "NOT CONVERGED"
        return "approximate" if self.approximate else "exact" if self.method == "exact" else "converged"

    def lines(self) -> list[str]:
        return [
            textwrap.fill(text, 100, subsequent_indent="  ")
            for text in [f"Warning: {doubt}" for doubt in self.doubts] + [f"Note: {note}" for note in self.notes]
        ]


class Saveable:
    def save(self, path: PathLike) -> None:
        """Write one file for ``load``, atomically."""
        from .saved import save  # which imports every kind of result

        save(self, path)


class Result(Saveable):
    """What every result says about itself."""

    _verdict: Verdict

    @property
    def converged(self) -> bool:
        """False if anything casts doubt on the result; ``warnings`` then says what."""
        return self._verdict.finished and not self._verdict.doubts

    @property
    def finished(self) -> bool:
        """False if the run was interrupted."""
        return self._verdict.finished

    @property
    def approximate(self) -> bool:
        """True for a variational approximation."""
        return self._verdict.approximate

    @property
    def method(self) -> str:
        return self._verdict.method

    @property
    def warnings(self) -> list[str]:
        """Why ``converged`` is false, and what to do."""
        return list(self._verdict.doubts)

    @property
    def notes(self) -> list[str]:
        """What was left out, filled in or plugged in."""
        return list(self._verdict.notes)

    @property
    def info(self) -> dict[str, Any]:
        """Facts of the run, such as ``n`` and ``seed``; which others there are depends on the method."""
        return self._verdict.info
