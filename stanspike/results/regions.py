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
            used = int((fit.variants["status"] == "used").sum())
            problem = " ".join(fit.warnings + fit._verdict.misfits)
            rows[name] = fit.trusted, used, len(fit.variants) - used, len(fit.credible_sets()), problem
        rows |= {name: (False, 0, 0, 0, reason) for name, reason in self._failures.items()}
        columns = ["trusted", "variants", "set_aside", "sets", "problem"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"), columns)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each fit's ``summary``, by region and variable."""
        return pd.concat({name: fit.summary(level) for name, fit in self.items()}, names=["region"])

    def set_table(self, level: float = 0.95, min_correlation: float = 0.5) -> pd.DataFrame:
        """Each fit's ``set_table``, by region and set."""
        tables = {name: fit.set_table(level, min_correlation) for name, fit in self.items()}
        return pd.concat({name: own for name, own in tables.items() if len(own)} or tables, names=["region"])

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page, with the plots of the first 20 regions that have a set."""
        report.write_regions(self, path)

    def _problems(self) -> list[tuple[str, type[StanspikeWarning]]]:
        kinds = [
            ("could not be fitted", self._failures, StanspikeWarning),
            ("did not converge", {name: " ".join(fit.warnings) for name, fit in self.items()}, ConvergenceWarning),
            ("failed a check", {name: " ".join(fit._verdict.misfits) for name, fit in self.items()}, ModelWarning),
        ]
        total, found = len(self) + len(self._failures), []
        for what, reasons, category in kinds:
            if names := [name for name, reason in reasons.items() if reason]:
                found.append(
                    (
                        f"{len(names)} of {total} regions {what}: {listing(names)}. "
                        f"For {names[0]!r}: {reasons[names[0]]}",
                        category,
                    )
                )
        return found

    @property
    def _remarks(self) -> list[Remark]:
        return [Remark("Warning", sentence) for sentence, _ in self._problems()]

    def _announce(self) -> None:
        for sentence, category in self._problems():
            warn(sentence, category)
        if aside := sum(int((fit.variants["status"] != "used").sum()) for fit in self.values()):
            warn(f"{aside:,} variants were set aside. Each region's notes and variants say which, and why.")

    def __repr__(self) -> str:
        sets = self.set_table().drop(columns="members")
        lines = [
            f"Fine-mapping of {len(self) + len(self._failures)} regions: "
            + ("trusted" if self.trusted else "NOT ALL TRUSTED")
        ]
        lines.append(sets.to_string(float_format="{:.3f}".format) if len(sets) else "No credible sets.")
        return "\n".join(lines + [remark.printed for remark in self._remarks])
