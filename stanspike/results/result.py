"""The base of a fit, a graph and components: what each says about its own trustworthiness."""

from typing import Any

import pandas as pd

from .saved.saving import Saveable
from .verdict import Remark, Verdict


class Result(Saveable):
    """What every result says about itself."""

    _verdict: Verdict

    @property
    def _remarks(self) -> list[Remark]:
        return self._verdict.remarks

    @property
    def trusted(self) -> bool:
        """The computation converged, the model was checked against the data, and every check passed."""
        return self._verdict.trusted

    @property
    def checks(self) -> pd.DataFrame:
        """By check: whether it ``passed``, its ``statistic``, the ``variables`` at risk and the ``advice``.

        It is empty for a result that was not checked.
        """
        findings = self._verdict.findings or {}
        rows = [(own.passed, own.statistic, list(own.variables), own.advice) for own in findings.values()]
        table = pd.DataFrame(
            rows, pd.Index(list(findings), name="check"), ["passed", "statistic", "variables", "advice"]
        )
        return table.astype({"passed": bool, "statistic": float})

    @property
    def converged(self) -> bool:
        """False if anything casts doubt on the computation; ``warnings`` then says what."""
        return self._verdict.converged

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
        """The method that made it."""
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
