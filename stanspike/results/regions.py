"""The result of fine-mapping many regions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from ..runtime.errors import ConvergenceWarning, ModelWarning, StanspikeWarning, listing, warn
from ..runtime.files import PathLike
from . import report
from .fit import Fit
from .saved.saving import Saveable
from .verdict import Remark


def _set_aside(fit: Fit) -> int:
    """How many of a region's variants were not used."""
    return int((fit.variants["status"] != "used").sum())


@dataclass(repr=False, eq=False)
class Regions(Saveable, Mapping[str, Fit]):
    """Each region's ``Fit``, by name. Regions that could not be fitted are in ``failures``."""

    _saved_as = "Regions"

    _fits: dict[str, Fit]
    _failures: dict[str, str]

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def failures(self) -> dict[str, str]:
        """Why each region that has no fit has none."""
        return dict(self._failures)

    @property
    def trusted(self) -> bool:
        """Every region was fitted, and is trusted."""
        return not self._failures and all(fit.trusted for fit in self.values())

    def table(self) -> pd.DataFrame:
        """By region: ``trusted``, how many ``variants``, ``set_aside`` and ``sets``, and any ``problem``."""
        rows = {}
        for name, fit in self.items():
            aside = _set_aside(fit)
            problem = " ".join(fit.warnings + fit._verdict.misfits)
            rows[name] = (fit.trusted, len(fit.variants) - aside, aside, len(fit.credible_sets()), problem)
        for name, reason in self._failures.items():
            rows[name] = (False, 0, 0, 0, reason)
        columns = ["trusted", "variants", "set_aside", "sets", "problem"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"), columns)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each fit's ``summary``, by region and variable."""
        return pd.concat({name: fit.summary(level) for name, fit in self.items()}, names=["region"])

    def set_table(self, level: float = 0.95, min_correlation: float = 0.5) -> pd.DataFrame:
        """Each fit's ``set_table``, by region and set."""
        tables = {name: fit.set_table(level, min_correlation) for name, fit in self.items()}
        filled = {name: table for name, table in tables.items() if len(table)}  # empty ones would blur the types
        return pd.concat(filled or tables, names=["region"])

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page, with the plots of the first 20 regions that have a set."""
        report.write_regions(self, path)

    def _problems(self) -> list[tuple[str, type[StanspikeWarning]]]:
        """One sentence for each kind of problem, with its class of warning. It gives the first region's reason."""
        kinds = [
            ("could not be fitted", self._failures, StanspikeWarning),
            ("did not converge", {name: " ".join(fit.warnings) for name, fit in self.items()}, ConvergenceWarning),
            ("failed a check", {name: " ".join(fit._verdict.misfits) for name, fit in self.items()}, ModelWarning),
        ]
        found = []
        for what, reasons, category in kinds:
            names = [name for name, reason in reasons.items() if reason]
            if names:
                count = f"{len(names)} of {self._total} regions {what}: {listing(names)}."
                found.append((f"{count} For {names[0]!r}: {reasons[names[0]]}", category))
        return found

    @property
    def _total(self) -> int:
        """How many regions were asked for."""
        return len(self) + len(self._failures)

    @property
    def _remarks(self) -> list[Remark]:
        return [Remark("Warning", sentence) for sentence, _ in self._problems()]

    def _announce(self) -> None:
        """Warn once for all the regions, whose own warnings were held back."""
        for sentence, category in self._problems():
            warn(sentence, category)
        aside = sum(map(_set_aside, self.values()))
        if aside:
            warn(f"{aside:,} variants were set aside. Each region's notes and variants say which, and why.")

    def __repr__(self) -> str:
        sets = self.set_table().drop(columns="members")
        status = "trusted" if self.trusted else "NOT ALL TRUSTED"
        lines = [f"Fine-mapping of {self._total} regions: {status}"]
        lines.append(sets.to_string(float_format="{:.3f}".format) if len(sets) else "No credible sets.")
        return "\n".join(lines + [remark.printed for remark in self._remarks])
