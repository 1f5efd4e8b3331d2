"""The reports of a regression, and of many regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ...runtime.version import __version__
from .. import plots, sensitivity
from ..page import Section, render
from ..summaries import LIKELY, most_probable
from .common import MOST_ROWS, TOP, axes, counted, save_page, words, write_page

_MOST_REGIONS = 20  # that are drawn
_MOST_TERMS = 6  # that are drawn
_MOST_SETS = 5  # that get a sentence
_MODELS = 5
_LONGEST_MODEL = 20  # names

#: What a coefficient changes, where that is not the response itself.
_EFFECTS = {
    "binomial": "the log odds",
    "poisson": "the log of the expected count",
    "custom": "the parameter",
    "negative_binomial": "the log of the expected count",
    "quantile": "the response's quantile",
    "cox": "the log of the hazard",
    "ordinal": "the log odds of a higher category",
}


def _locus(fit: Any) -> list[Section]:
    """The two pictures of a fit to z-scores, and what became of its variants."""
    counts = fit.variants["status"].value_counts().rename("variants").reset_index()
    shown = "Association above, probability below. Colours are 95% credible sets; crosses were set aside."
    agree = "Points lie along the line if the correlations fit the study. Red ones were set aside."
    return [
        Section("The locus", [shown], [fit.plot("locus", axes(4.2, rows=2))[0].figure]),
        Section("Do the z-scores fit the correlations?", [agree], [fit.plot("agreement", axes(3.8)).figure], [counts]),
    ]


def write_regions(regions: Any, path: PathLike) -> None:
    """The report of many regions: their verdicts and sets, and pictures of the first that have a set."""
    table = regions.table().reset_index()
    sets = regions.set_table().drop(columns="members").reset_index()
    answer = f"{table['trusted'].sum()} of {counted(len(table), 'region')} converged and passed their checks."
    problems = [sentence for sentence, _ in regions._problems()]
    sections = [
        Section("Can it be trusted?", [answer, *problems], tone="good" if regions.trusted else "bad"),
        Section("The credible sets", tables=[sets]),
        Section("The regions", tables=[table]),
    ]
    for name in sets["region"].unique()[:_MOST_REGIONS]:
        for section in _locus(regions[name]):
            sections.append(replace(section, title=f"{name}: {section.title}", paragraphs=[]))
    save_page(path, render("Which variants matter?", sections, f"stanspike {__version__}."))


def _variable_effects(fit: Any, top: Array) -> Section:
    """The coefficients of the variables at the positions ``top``."""
    table = fit.summary().iloc[top].reset_index()[["variable", "pip", "mean", "lower", "upper"]].round({"pip": 3})
    table.columns = ["variable", "probability", "effect", "95% from", "to"]
    meaning = (
        f"The change in {_EFFECTS.get(fit.family, 'the response')} for one unit of the variable, the others held "
        "fixed. Effects and intervals include the chance that there is no effect."
    )
    figure = fit.plot("coefficients", axes(plots.intervals_height(len(top)))).figure
    return Section("How large the effects are", [meaning], [figure], [table])


def _term_effects(fit: Any, top: Array) -> Section:
    """A table of the terms at the positions ``top``, and pictures of the likely ones that are more than a number."""
    table = fit._term_table().iloc[top].drop(columns="mcse").reset_index().round({"pip": 3})
    table.columns = ["term", "probability", "columns", "effect", "95% from", "to"]
    lines = [
        f"Each picture shows {_EFFECTS.get(fit.family, 'the response')} along one likely term, measured from its "
        "average, with 95% intervals. The table gives the coefficient of each term that has only one. Beside an "
        "interaction, that is its effect where the other part is 0 or at its first level."
    ]
    figures = []
    likely = table["term"][table["probability"] > LIKELY]
    for term in likely.head(_MOST_TERMS):
        try:
            effect = fit.term_effect(term)
            if len(effect) > 1:
                figures.append(plots.effect(effect, term, axes(plots.effect_height(effect))).figure)
        except InputError as error:
            lines.append(f"{term} is not drawn. {error}")
    return Section("How large the effects are", lines, figures, [table])


def _models(fit: Any) -> Section:
    table = fit.models(_MODELS)
    table["terms"] = [words(terms, _LONGEST_MODEL) or "none" for terms in table["terms"]]
    table = table[["terms", "probability"]].rename(columns={"terms": "model"})
    return Section("The most probable models", ["No single model need be likely."], tables=[table])


def _selected(fit: Any, fdr: float, free: Array) -> list[str]:
    """Sentences on what is listed as found, or else on the likeliest of ``free``."""
    listed = fit._found(fdr)
    pip = fit._choices.series
    total = counted(len(pip), pip.index.name)
    if listed:
        false = (1 - pip.loc[listed]).mean()
        share = "Under 1%" if false < 0.01 else f"About {false:.0%}"
        return [
            f"The evidence points to {len(listed)} of {total}: {words(listed)}. "
            f"{share} of that list is expected to be false."
        ]
    lines = [f"No single one of the {total} is certain enough to list at a false discovery rate of {fdr:.0%}."]
    if len(free):
        lines.append(f"The likeliest is {pip.index[free[0]]}, with probability {pip.iloc[free[0]]:.2f}.")
    return lines


def _what_was_found(fit: Any, fdr: float, free: Array) -> list[str]:
    """The findings in sentences. ``free`` has the positions of the most probable, apart from those in ``always``."""
    names = fit._choices.index
    found = _selected(fit, fdr, free)
    ambiguous = [members for members in fit.credible_sets() if len(members) > 1]
    for members in ambiguous[:_MOST_SETS]:
        found.append(
            f"At least one of {words(members)} matters, with probability 0.95; they are too alike to tell apart."
        )
    if len(fit._candidates.always):
        found.append(f"Every model was made to include {words(names[fit._candidates.always])}.")
    low, high = np.quantile(fit._choices.sizes, [0.05, 0.95], method="inverted_cdf")
    count = f"{low}" if low == high else f"between {low} and {high}"
    found.append(f"The number of {names.name}s that have an effect is {count}, with probability 0.9 or more.")
    return found


def _probabilities(fit: Any, noun: str) -> Section:
    text = (
        f"Each {noun}'s probability of having an effect. Coloured points form 95% "
        f"credible sets: groups of similar {noun}s that hold an effect."
    )
    return Section(f"Which {noun}s matter", [text], [fit.plot("pip", axes(3)).figure])


def _sets(fit: Any) -> Section:
    text = "Each holds an effect with the probability shown. Purity is the least correlation within it."
    table = fit.set_table().drop(columns="members").rename(columns={"lead_pip": "its probability"})
    return Section("The credible sets", [text], tables=[table.head(MOST_ROWS)])


def _chains(fit: Any) -> Section:
    text = "Each colour is an independent run. They should overlap, with no drift."
    panels = fit.plot("trace", axes(4, rows=3))
    return Section("The chains", [text], [panels[0].figure])


def _details(fit: Any, top: Array, noun: str) -> list[Section]:
    """The pictures and tables that apply to this fit, in the page's order."""
    details = [_probabilities(fit, noun)] if fit._variants is None else _locus(fit)
    if fit.credible_sets():
        details.append(_sets(fit))
    details.append(_variable_effects(fit, top) if fit._terms is None else _term_effects(fit, top))
    details.append(_models(fit))
    details.append(Section(f"How many {noun}s matter", figures=[fit.plot("size", axes(2.2)).figure]))
    if fit._has_chains:
        details.append(_chains(fit))
    return details


def write_fit(fit: Any, path: PathLike, fdr: float) -> None:
    """The report of a regression. It speaks of terms if the fit has any, and else of variables."""
    choices = fit._choices
    noun = choices.index.name
    top = most_probable(choices.pip, TOP)
    free = top[~np.isin(top, fit._candidates.always)]
    found = _what_was_found(fit, fdr, free)
    details = _details(fit, top, noun)
    labels = [str(name) for name in choices.index[free]]
    text, moves = sensitivity.by_reweighting(labels, choices.pip[free], choices.included, free)
    moves = moves.rename(columns={"variable": noun})
    write_page(path, f"Which {noun}s matter?", fit, found, fit.pip_mcse.max(), (text, moves), details)
