"""The result of a regression, whatever its family and method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..dependence.effects import Effects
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

_PRINTED = 10  # variables or terms
_PLOTTED = 15  # coefficients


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
    _effects: Effects | None = None
    _variants: pd.DataFrame | None = None
    _terms: TermEstimates | None = None
    _formula: Recipe | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Estimators are pickled with their fit, and release 5252009 held both records' fields directly."""
        if "_pip" in state:
            names = ("pip", "mcse", "coef", "intercept", "draws", "spike_sd")
            state["_estimates"] = Estimates(**{name: state.pop(f"_{name}") for name in names})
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

    @property
    def _has_chains(self) -> bool:
        """Otherwise the draws are independent, and R-hat and traces say nothing."""
        return not self.approximate and self.method != "exact"

    @cached_property
    def _found_spreads(self) -> dict[float, dict[str, Array]]:
        """Each ``spread_table`` so far, by level."""
        return {}

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row a variable: ``pip``, ``mcse``, and the coefficient's ``mean``, ``sd``, ``lower`` and ``upper``.

        The interval is equal-tailed and includes the mass at zero. Methods that run chains add ``r_hat``.
        """
        level = check_fraction("level", level)
        if level not in self._found_spreads:
            self._found_spreads[level] = summaries.spread_table(self._draws, level)
        columns = {"pip": self._estimates.pip, "mcse": self._estimates.mcse, "mean": self._estimates.coef}
        columns |= self._found_spreads[level]
        if not self._has_chains:
            del columns["r_hat"]
        return pd.DataFrame(columns, self._index)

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
        columns = {"model_size": self._choices.sizes.astype(np.int64)} | self._draws.scalars
        return pd.DataFrame(columns, self._draw_index())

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
        draws = self._draws
        columns = arviz_export.exported_variables(variables, self._schema, self._estimates.pip)
        dimensions = (*arviz_export.SAMPLED, "column")
        posterior: arviz_export.Group = {
            "coefficient": (dimensions, draws.by_chain(draws.dense(columns))),
            "included": (dimensions, draws.by_chain(draws.indicators[:, columns].toarray())),
        }
        for name, values in self.parameter_draws().items():
            posterior[name] = (arviz_export.SAMPLED, draws.by_chain(values.to_numpy()))
        groups = {"posterior": posterior}
        if log_likelihood:
            groups |= self._pointwise_groups()
        names = [str(name) for name in self._index[columns]]
        return arviz_export.to_arviz(groups, {"column": names}, self._verdict, len(self._index), dimension)

    def _pointwise_groups(self) -> dict[str, arviz_export.Group]:
        """What ``arviz.loo`` needs: each row's log likelihood in each draw, and the response."""
        if self._training is None or self._family is None:
            raise InputError("This fit does not hold rows of data, so it has no pointwise log likelihood.")
        if self._effects is not None:
            raise InputError("The rows of this fit are dependent, so it has no pointwise log likelihood.")
        pointwise = Predictor(self._family, self._draws).log_likelihood(self._training)
        return {
            "log_likelihood": {"y": ((*arviz_export.SAMPLED, "observation"), self._draws.by_chain(pointwise))},
            "observed_data": {"y": (("observation",), self._training.y)},
        }

    def plot(self, kind: str = "pip", ax: Any = None, term: Any = None) -> Any:
        """Draw on the given matplotlib axes, or on new ones, and return them.

        The kinds are ``"pip"`` (with credible sets), ``"coefficients"`` (the 15 most probable, with 95% intervals),
        ``"term"`` (the ``term_effect`` of ``term``, by default the most probable), ``"size"`` and ``"trace"``, which
        takes three axes. A fit to z-scores also has ``"locus"``, which takes two, and ``"agreement"``, of each z with
        its expectation.
        """
        kinds = ["pip", "coefficients", "term", "size", "trace"]
        if self._variants is not None:
            kinds += ["locus", "agreement"]
        check_choice("kind", kind, kinds)
        if kind == "term":
            term = self.term_pip.idxmax() if term is None else term
            return plots.effect(self.term_effect(term), term, ax)
        if term is not None:
            raise InputError(f"term does not apply to kind={kind!r}. Use plot('term', term={term!r}).")
        if kind == "locus":
            return plots.locus(self.variants, self.pip, self.credible_sets(), ax)
        if kind == "agreement":
            return plots.agreement(self.variants, ax)
        if kind == "pip":
            return plots.probabilities(self._choices.series, self.credible_sets(), ax)
        if kind == "coefficients":
            table = self.summary().iloc[summaries.most_probable(self._estimates.pip, _PLOTTED)]
            return plots.intervals(table.rename(columns={"mean": "coefficient"}), "coefficient", ax)
        if kind == "size":
            return plots.sizes(self._choices.sizes, ax, self._choices.index.name)
        return plots.traces(self._traces(), ax)

    def _traces(self) -> list[tuple[Any, Array]]:
        """By chain: the model's size, a variance, and the most probable variable's coefficient."""
        scalars = self._draws.scalars
        noise_is_sampled = np.ptp(scalars.get("noise_variance", 0)) != 0
        variance = "noise_variance" if noise_is_sampled else "slab_variance"
        lead = summaries.most_probable(self._estimates.pip, 1)
        series = [
            ("model size", self._choices.sizes),
            (variance.replace("_", " "), scalars[variance]),
            (self._index[lead[0]], self._draws.dense(lead).ravel()),
        ]
        return [(name, self._draws.by_chain(values)) for name, values in series]

    def report(self, path: PathLike, fdr: float = 0.1) -> None:
        """Write one self-contained HTML page: what was found, whether to trust it, and how much the prior matters."""
        report.write_fit(self, path, fdr)

    def save(self, path: PathLike, data: bool = True) -> None:
        """Write one file for ``load``, atomically.

        It holds ``y`` and the columns of ``X`` that any draw uses, for the pointwise log likelihood and for
        predictions that share noise with the old rows. With ``data=False`` it holds no row of your data.
        """
        saved = replace(self) if data else self._without_rows()
        if saved._training is not None:
            saved._training = saved._training.cut_to(self._draws.visited)
        if self._formula is not None and self._formula.unlisted:
            warn(
                f"The formula uses {listing(self._formula.unlisted)}, which is beyond the list that a saved fit may "
                "run. The file will open, but will not predict or draw a term. To keep that, compute such columns in "
                "the table."
            )
            saved._formula = replace(self._formula, states={}, categories={})  # they may hold any object
        Result.save(saved, path)

    def _without_rows(self) -> "Fit":
        """A copy that holds no row of the data. The checks' pictures and the dependence's history hold some too."""
        effects = None if self._effects is None else self._effects.without_rows()
        return replace(self, _training=None, _verdict=self._verdict.without_pictures(), _effects=effects)

    def __repr__(self) -> str:
        pip = self._choices.pip
        top = summaries.most_probable(pip, _PRINTED)
        lines = [f"Spike-and-slab regression ({self.family}, {self.method}): {self._verdict.headline}"]
        lines.append(self._size_line())
        if self._effects is not None:
            lines.append(self._dependence_line())
        table = self._term_table() if self._terms is not None else self.summary().drop(columns="r_hat", errors="ignore")
        shown = table.iloc[top].rename_axis(None)
        formats = {"pip": "{:.3f}".format, "mcse": "{:.3f}".format}
        lines.append(shown.to_string(formatters=formats, float_format="{:.4g}".format, na_rep=""))
        if len(pip) > len(top):
            lines.append(f"... and {len(pip) - len(top)} more, none with a higher probability")
        return "\n".join(lines + self._verdict.lines())

    def _size_line(self) -> str:
        """How large the data, the model and the sample of draws are."""
        pip = self._choices.pip
        rows = f"n = {self.info['n']:g}, " if "n" in self.info else ""
        terms = "" if self._terms is None else f" in {len(pip)} terms"
        return f"{rows}p = {len(self._index)}{terms}, expected model size {pip.sum():.1f}, {len(self._draws)} draws"

    def _dependence_line(self) -> str:
        """The medians of the parameters that describe the noise."""
        described = [
            f"{name.replace('_', ' ')} {np.median(values):.3g}"
            for name, values in self._draws.scalars.items()
            if name not in ("slab_variance", "intercept")
        ]
        return f"Dependence ({self.info['dependence']}): {', '.join(described)}"

    def _term_table(self) -> pd.DataFrame:
        """Each term's probability and number of columns; and the coefficient of one that has a single column."""
        choices = self._choices
        term_of = self._term_of
        sizes = np.bincount(term_of, minlength=len(choices.pip))
        table = pd.DataFrame({"pip": choices.pip, "mcse": choices.mcse, "columns": sizes}, choices.index)
        alone = sizes[term_of] == 1
        coefficients = self.summary().loc[alone, ["mean", "lower", "upper"]]
        return table.join(coefficients.set_axis(choices.index[term_of[alone]]))
