"""The result of a regression, whatever its family and method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..dependence.effects import KinshipEffects, PanelEffects
from ..formulas.recipe import Recipe
from ..frames.schema import Schema
from ..likelihoods.base import Family
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_choice, check_fraction, listing, warn
from ..runtime.files import PathLike
from . import arviz_export, plots, report, summaries
from .estimates import Candidates, Estimates
from .prediction import Predictor, Training
from .result import Result
from .selections import Selections
from .terms import TermEstimates
from .verdict import Verdict


@dataclass(repr=False, eq=False)
class Fit(Selections):
    """A posterior over which variables matter and by how much. Coefficients are δ_j·θ_j, in the user's units."""

    _saved_as = "Fit"

    _verdict: Verdict
    _schema: Schema
    _estimates: Estimates
    _candidates: Candidates
    _family: Family | None = None
    _training: Training | None = None
    _effects: PanelEffects | KinshipEffects | None = None
    _variants: pd.DataFrame | None = None
    _terms: TermEstimates | None = None
    _formula: Recipe | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Estimators are pickled with their fit, and release 5252009 held both records' fields directly."""
        if "_pip" in state:
            estimates = (state.pop(f"_{name}") for name in ("pip", "mcse", "coef", "intercept", "draws", "spike_sd"))
            state["_estimates"] = Estimates(*estimates)
            state["_candidates"] = Candidates(state.pop("_always"), state["_candidates"], state.pop("_correlation"))
        self.__dict__.update(state)

    @property
    def pip(self) -> pd.Series:
        """Posterior inclusion probabilities. A variable in a term has the term's."""
        return pd.Series(self._estimates.pip, self._index, name="pip", copy=True)

    @property
    def pip_mcse(self) -> pd.Series:
        """Monte Carlo standard errors of ``pip``; 0 for methods that do not sample."""
        return pd.Series(self._estimates.mcse, self._index, name="mcse", copy=True)

    @property
    def coef(self) -> pd.Series:
        """Posterior means of the coefficients, averaged over models."""
        return pd.Series(self._estimates.coef, self._index, name="coef", copy=True)

    @property
    def intercept(self) -> float:
        """The intercept's posterior mean; 0 if there is none."""
        return self._estimates.intercept

    @property
    def family(self) -> str:
        """The family's name; ``"custom"`` for a fit by ``sample``."""
        return "custom" if self._family is None else self._family.name

    @cached_property
    def _found_spreads(self) -> dict[float, dict[str, Array]]:
        return {}

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a variable: ``pip``, ``mcse``, and the coefficient's ``mean``, ``sd``, ``lower`` and ``upper``.

        The interval is equal-tailed and includes the mass at zero. Methods that run chains add ``r_hat``.
        """
        if (level := check_fraction("level", level)) not in self._found_spreads:
            self._found_spreads[level] = summaries.spread_table(self._draws, level)
        table = dict(self._found_spreads[level])
        if self.approximate or self.method == "exact":
            del table["r_hat"]
        return pd.DataFrame(
            {"pip": self._estimates.pip, "mcse": self._estimates.mcse, "mean": self._estimates.coef} | table,
            self._index,
        )

    @property
    def variants(self) -> pd.DataFrame:
        """For a fit to z-scores, every variant given: its ``z``, the ``expected_z`` from the others, and its
        ``status``, which is "used" or why it was set aside. ``finemap`` adds its place and alleles.
        """
        if self._variants is None:
            raise AttributeError("Only a fit to z-scores has variants.")
        return self._variants.set_index("variable")

    def draws(self, variables: Any = None, spike: bool = False) -> pd.DataFrame:
        """Draws of the coefficients, indexed by chain and draw.

        Parameters
        ----------
        variables : list of names or "all", optional
            By default all, or the 200 most probable if there are more.
        spike : bool
            Return the paper's full θ, with a draw from the spike in place of each zero.
        """
        columns = arviz_export.exported_variables(variables, self._schema, self._estimates.pip)
        values = self._draws.dense(columns)
        if spike:
            noise = np.random.default_rng(self.info["seed"]).standard_normal(values.shape)
            values = np.where(values == 0, noise * self._estimates.spike_sd[columns], values)
        return pd.DataFrame(values, self._draw_index(), self._index[columns])

    def parameter_draws(self) -> pd.DataFrame:
        """Draws of everything but the coefficients: model size, intercept, variances and the family's own parameter."""
        return pd.DataFrame(
            {"model_size": self._choices.sizes.astype(np.int64)} | self._draws.scalars, self._draw_index()
        )

    def _draw_index(self) -> pd.MultiIndex:
        chains = self._draws.chains
        return pd.MultiIndex.from_product([range(chains), range(len(self._draws) // chains)], names=["chain", "draw"])

    def to_arviz(self, variables: Any = None, log_likelihood: bool = False, dimension: str = "column") -> Any:
        """The draws for ArviZ: ``coefficient`` and ``included`` by ``column``, and those of ``parameter_draws``.

        Parameters
        ----------
        variables : list of names or "all", optional
            By default all, or the 200 most probable if there are more. The attribute ``variables`` says which.
        log_likelihood : bool
            Add each row's log likelihood, for ``arviz.loo``. It reads X again, which must not have changed.
        dimension : str
            The name of the variables' dimension. ArviZ 1.x's forest, ridge and trace plots need one other than the
            default, such as ``"term"``.
        """
        columns, draws = arviz_export.exported_variables(variables, self._schema, self._estimates.pip), self._draws
        sampled = ("chain", "draw")
        posterior = {
            "coefficient": ((*sampled, "column"), draws.by_chain(draws.dense(columns))),
            "included": ((*sampled, "column"), draws.by_chain(draws.indicators[:, columns].toarray())),
        }
        posterior |= {name: (sampled, draws.by_chain(own.to_numpy())) for name, own in self.parameter_draws().items()}
        groups: dict[str, Any] = {"posterior": posterior}
        if log_likelihood:
            if self._training is None or self._family is None:
                raise InputError("This fit does not hold rows of data, so it has no pointwise log likelihood.")
            if self._effects is not None:
                raise InputError("The rows of this fit are dependent, so it has no pointwise log likelihood.")
            y, pointwise = self._training.y, Predictor(self._family, draws).log_likelihood(self._training)
            groups["log_likelihood"] = {"y": ((*sampled, "observation"), draws.by_chain(pointwise))}
            groups["observed_data"] = {"y": (("observation",), y)}
        names = [str(name) for name in self._index[columns]]
        return arviz_export.to_arviz(groups, {"column": names}, self._verdict, len(self._index), dimension)

    def plot(self, kind: str = "pip", ax: Any = None, term: Any = None) -> Any:
        """Draw on the given matplotlib axes, or on new ones, and return them.

        The kinds are ``"pip"`` (with credible sets), ``"coefficients"`` (the 15 most probable, with 95% intervals),
        ``"term"`` (the ``term_effect`` of ``term``, by default the most probable), ``"size"`` and ``"trace"``, which
        takes three axes. A fit to z-scores also has ``"locus"``, which takes two, and ``"agreement"``, of each z with
        its expectation.
        """
        check_choice(
            "kind",
            kind,
            ("pip", "coefficients", "term", "size", "trace", *("locus", "agreement") * (self._variants is not None)),
        )
        if kind == "term":
            term = self.term_pip.idxmax() if term is None else term
            return plots.effect(self.term_effect(term), term, ax)
        if term is not None:
            raise InputError(f"term does not apply to kind={kind!r}. Use plot('term', term={term!r}).")
        if kind == "locus":
            return plots.locus(self.variants, self.pip, self.credible_sets(), ax)
        if kind == "agreement":
            return plots.agreement(self.variants, ax)
        top = np.argsort(-self._estimates.pip, kind="stable")[:15]
        if kind == "pip":
            return plots.probabilities(self._choices.series, self.credible_sets(), ax)
        if kind == "coefficients":
            return plots.intervals(self.summary().iloc[top].rename(columns={"mean": "coefficient"}), "coefficient", ax)
        if kind == "size":
            return plots.sizes(self._choices.sizes, ax, self._choices.index.name)
        scale = "noise_variance" if np.ptp(self._draws.scalars.get("noise_variance", 0)) else "slab_variance"
        series = [
            ("model size", self._choices.sizes),
            (scale.replace("_", " "), self._draws.scalars[scale]),
            (self._index[top[0]], self._draws.dense(top[:1]).ravel()),
        ]
        return plots.traces([(name, self._draws.by_chain(values)) for name, values in series], ax)

    def report(self, path: PathLike, fdr: float = 0.1) -> None:
        """Write one self-contained HTML page: what was found, whether to trust it, and how much the prior matters."""
        report.write_fit(self, path, fdr)

    def save(self, path: PathLike, data: bool = True) -> None:
        """Write one file for ``load``, atomically.

        It holds ``y`` and the columns of ``X`` that any draw uses, for the pointwise log likelihood and for
        predictions that share noise with the old rows. With ``data=False`` it holds no row of your data.
        """
        training = self._training.cut_to(self._draws.visited) if data and self._training else None
        saved = replace(self, _training=training)
        if self._formula is not None and (unlisted := self._formula.unlisted):
            warn(
                f"The formula uses {listing(unlisted)}, which is beyond the list that a saved fit may run. The file "
                "will open, but will not predict or draw a term. To keep that, compute such columns in the table."
            )
            saved._formula = replace(self._formula, states={}, categories={})  # they may hold any object
        if not data:
            findings = self._verdict.findings
            bare = findings and {name: replace(own, picture=None) for name, own in findings.items()}
            saved._verdict, saved._effects = (
                replace(self._verdict, findings=bare),
                self._effects and self._effects.without_rows(),
            )
        Result.save(saved, path)

    def __repr__(self) -> str:
        choices, rows = self._choices, f"n = {self.info['n']:g}, " if "n" in self.info else ""
        top = np.argsort(-choices.pip, kind="stable")[:10]
        table = self.summary().iloc[top, :6] if self._terms is None else self._term_table().iloc[top]
        formats = {"pip": "{:.3f}".format, "mcse": "{:.3f}".format}
        size = f"p = {len(self._index)}" + f" in {len(choices.pip)} terms" * (self._terms is not None)
        lines = [
            f"Spike-and-slab regression ({self.family}, {self.method}): {self._verdict.headline}",
            f"{rows}{size}, expected model size {choices.pip.sum():.1f}, {len(self._draws)} draws",
            table.rename_axis(None).to_string(formatters=formats, float_format="{:.4g}".format, na_rep=""),
        ]
        shared = {name: np.median(own) for name, own in self._draws.scalars.items() if name != "slab_variance"}
        if self._effects is not None:
            described = (f"{name.replace('_', ' ')} {own:.3g}" for name, own in shared.items() if name != "intercept")
            lines.insert(2, f"Dependence ({self.info['dependence']}): {', '.join(described)}")
        if len(choices.pip) > len(top):
            lines.append(f"... and {len(choices.pip) - len(top)} more, none with a higher probability")
        return "\n".join(lines + self._verdict.lines())

    def _term_table(self) -> pd.DataFrame:
        """Each term's probability and number of columns; and the coefficient of one that has a single column."""
        choices, term_of = self._choices, self._whole.term_of
        sizes = np.bincount(term_of, minlength=len(choices.pip))
        table = pd.DataFrame({"pip": choices.pip, "mcse": choices.mcse, "columns": sizes}, choices.index)
        alone = self.summary().loc[sizes[term_of] == 1, ["mean", "lower", "upper"]]
        return table.join(alone.set_axis(choices.index[term_of[sizes[term_of] == 1]]))
