"""The result of sparse PCA."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.draws import Draws
from ..frames.dataset import encode_new, times
from ..frames.schema import Schema
from ..runtime.compiled import Array
from ..runtime.files import PathLike
from . import arviz_export, plots, report, summaries
from .result import Result
from .verdict import Verdict

_PRINTED = 8  # variables of each component


@dataclass(repr=False, eq=False)
class Components(Result):
    """Sparse components, named PC1, PC2, … by the variance that each adds, with each one's largest loading positive."""

    _saved_as = "Components"

    _verdict: Verdict
    _schema: Schema
    _loadings: Array  # (p, K), as are the next two
    _pip: Array
    _mcse: Array
    _explained: Array
    _draws: Draws  # of unit loadings; variable j of component k is column k·p + j
    _center: Array
    _scale: Array
    _noise: Array | None = None  # by column, if each has its own

    @property
    def _labels(self) -> pd.Index:
        return pd.Index([f"PC{k + 1}" for k in range(len(self._explained))], name="component")

    def _frame(self, values: Array) -> pd.DataFrame:
        """A (p, K) array with its labels."""
        return pd.DataFrame(values, pd.Index(self._schema.names, name="variable"), self._labels, copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """The posterior mean of each unit loading vector, rescaled to unit length."""
        return self._frame(self._loadings)

    @property
    def pip(self) -> pd.DataFrame:
        """The probability that each variable takes part in each component."""
        return self._frame(self._pip)

    @property
    def pip_mcse(self) -> pd.DataFrame:
        """Monte Carlo standard errors of ``pip``."""
        return self._frame(self._mcse)

    @property
    def noise_variance(self) -> pd.Series:
        """The posterior mean of each column's noise variance, after any scaling. NaN for ``method="regression"``."""
        common = np.mean(self._draws.scalars.get("noise_variance", np.nan))
        values = common if self._noise is None else self._noise
        return pd.Series(values, pd.Index(self._schema.names, name="variable"), name="noise_variance", copy=True)

    @property
    def explained_variance_ratio(self) -> pd.Series:
        """Each component's variance after the earlier ones are regressed out, as a share of the total (Zou et al.,
        2006).
        """
        return pd.Series(self._explained, self._labels, name="explained_variance_ratio", copy=True)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By component and variable: ``pip``, ``mcse``, ``loading``, and its ``sd``, ``lower`` and ``upper``."""
        estimates = {"pip": self._pip, "mcse": self._mcse, "loading": self._loadings}
        columns = {name: values.T.ravel() for name, values in estimates.items()}
        columns |= summaries.spread_table(self._draws, level)
        del columns["r_hat"]
        index = pd.MultiIndex.from_product([self._labels, self._schema.names], names=["component", "variable"])
        return pd.DataFrame(columns, index)

    def transform(self, X: Any) -> Array:
        """Scores of new rows, centred and scaled as the data were. After a fit to ``cov``, centre them yourself."""
        values, _ = encode_new(self._schema, X)
        weights = self._loadings / self._scale[:, None]
        return times(values, weights) - self._center @ weights

    def to_arviz(self, variables: Any = None, dimension: str = "column") -> Any:
        """Draws of ``loading`` and ``included`` by variable and ``component``; the arguments are as for ``Fit``."""
        p = len(self._pip)
        draws = self._draws
        chosen = arviz_export.exported_variables(variables, self._schema, self._pip.max(axis=1))
        columns = chosen[:, None] + p * np.arange(len(self._explained))
        loadings = draws.by_chain(draws.dense(columns.ravel()).reshape(len(draws), len(chosen), -1))
        posterior: arviz_export.Group = {
            name: (arviz_export.SAMPLED, draws.by_chain(values)) for name, values in draws.scalars.items()
        }
        dimensions = (*arviz_export.SAMPLED, "column", "component")
        posterior["loading"] = (dimensions, loadings)
        posterior["included"] = (dimensions, (loadings != 0).astype(np.int8))
        coordinates = {"column": list(map(str, self.pip.index[chosen])), "component": list(self._labels)}
        return arviz_export.to_arviz({"posterior": posterior}, coordinates, self._verdict, p, dimension)

    def _leading(self, most: int, level: float = 0.95) -> dict[str, pd.DataFrame]:
        """For each component, the summary of its largest loadings."""
        table = self.summary(level)
        return {
            label: table.loc[label].sort_values("loading", key=abs, ascending=False, kind="stable").head(most)
            for label in self._labels
        }

    def plot(self, most: int = 15, level: float = 0.95, ax: Any = None) -> Any:
        """Each component's ``most`` largest loadings with their intervals. Takes and returns one axes a component."""
        tables = self._leading(most, level)
        height = len(tables) * plots.intervals_height(min(most, len(self._pip)))
        axes = np.ravel(plots.new_axes(ax, height=height, nrows=len(tables)))
        for (label, table), share, panel in zip(tables.items(), self._explained, axes, strict=True):
            plots.intervals(table, "loading", panel)
            panel.set_title(f"{label}: {share:.1%} of the variance", fontsize=10)
        return axes

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page: what was found, whether to trust it, and how much the prior matters."""
        report.write_components(self, path)

    def _members(self) -> dict[str, pd.DataFrame]:
        """For each component, the summary of the variables that are more likely in than out, largest first."""
        tables = self._leading(len(self._pip))
        return {label: table[table["pip"] > summaries.LIKELY] for label, table in tables.items()}

    def __repr__(self) -> str:
        model = self.method if self._noise is None else f"{self.method}, separate noise"
        lines = [f"Sparse PCA ({model}): {self._verdict.headline}", f"n = {self.info['n']:g}, p = {len(self._pip)}"]
        for (label, members), share in zip(self._members().items(), self._explained, strict=True):
            lines.append(f"\n{label}: {share:.1%} of the variance, {len(members)} variables with probability over 0.5")
            if len(members):
                shown = members[["pip", "loading", "lower", "upper"]].head(_PRINTED)
                lines.append(shown.rename_axis(None).to_string(float_format="{:.3f}".format))
        return "\n".join(lines + self._verdict.lines())
