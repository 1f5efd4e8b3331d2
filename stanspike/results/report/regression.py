"""The reports of a regression, and of many regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ...runtime.files import PathLike
from ...runtime.version import __version__
from .. import plots, sensitivity
from ..page import Section, render
from .common import TOP, axes, counted, save_page, words, write_page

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
    counts = fit.variants["status"].value_counts().rename("variants").reset_index()
    shown = "Association above, probability below. Colours are 95% credible sets; crosses were set aside."
    agree = "Points lie along the line if the correlations fit the study. Red ones were set aside."
    return [
        Section("The locus", [shown], [fit.plot("locus", axes(4.2, rows=2))[0].figure]),
        Section("Do the z-scores fit the correlations?", [agree], [fit.plot("agreement", axes(3.8)).figure], [counts]),
    ]


def write_regions(regions: Any, path: PathLike) -> None:
    table, sets = regions.table().reset_index(), regions.set_table().drop(columns="members").reset_index()
    answer = f"{table['trusted'].sum()} of {counted(len(table), 'region')} converged and passed their checks."
    sections = [
        Section(
            "Can it be trusted?",
            [answer, *(sentence for sentence, _ in regions._problems())],
            tone="good" if regions.trusted else "bad",
        ),
        Section("The credible sets", tables=[sets]),
        Section("The regions", tables=[table]),
    ]
    for name in list(dict.fromkeys(sets["region"]))[:20]:
        sections += [replace(own, title=f"{name}: {own.title}", paragraphs=[]) for own in _locus(regions[name])]
    save_page(path, render("Which variants matter?", sections, f"stanspike {__version__}."))


def _variable_effects(fit: Any, top: Any) -> Section:
    table = fit.summary().iloc[top].reset_index()[["variable", "pip", "mean", "lower", "upper"]].round({"pip": 3})
    table.columns = ["variable", "probability", "effect", "95% from", "to"]
    meaning = (
        f"The change in {_EFFECTS.get(fit.family, 'the response')} for one unit of the variable, the others held "
        "fixed. Effects and intervals include the chance that there is no effect."
    )
    figure = fit.plot("coefficients", axes(0.9 + 0.22 * len(top))).figure
    return Section("How large the effects are", [meaning], [figure], [table])


def _term_effects(fit: Any, top: Any) -> Section:
    table = fit._term_table().iloc[top].drop(columns="mcse").reset_index().round({"pip": 3})
    table.columns = ["term", "probability", "columns", "effect", "95% from", "to"]
    lines = [
        f"Each picture shows {_EFFECTS.get(fit.family, 'the response')} along one likely term, measured from its "
        "average, with 95% intervals. The table gives the coefficient of each term that has only one. Beside an "
        "interaction, that is its effect where the other part is 0 or at its first level."
    ]
    figures = []
    for term in table["term"][table["probability"] > 0.5][:6]:
        try:
            if len(effect := fit.term_effect(term)) > 1:
                figures.append(plots.effect(effect, term, axes(plots.effect_height(effect))).figure)
        except InputError as error:
            lines.append(f"{term} is not drawn. {error}")
    return Section("How large the effects are", lines, figures, [table])


def _models(fit: Any) -> Section:
    table = fit.models(5)
    table["terms"] = [words(own, 20) or "none" for own in table["terms"]]
    table = table[["terms", "probability"]].rename(columns={"terms": "model"})
    return Section("The most probable models", ["No single model need be likely."], tables=[table])


def _what_was_found(fit: Any, fdr: float, free: Any) -> list[str]:
    """``free`` has the positions of the most probable, apart from those in ``always``."""
    listed = fit._found(fdr)
    pip = fit._choices.series
    noun = pip.index.name
    if listed:
        false = (1 - pip.loc[listed]).mean()
        share = "Under 1%" if false < 0.01 else f"About {false:.0%}"
        found = [
            f"The evidence points to {len(listed)} of {counted(len(pip), noun)}: {words(listed)}. "
            f"{share} of that list is expected to be false."
        ]
    else:
        found = [
            f"No single one of the {counted(len(pip), noun)} is certain enough to list at a false discovery "
            f"rate of {fdr:.0%}."
        ]
        if len(free):
            found.append(f"The likeliest is {pip.index[free[0]]}, with probability {pip.iloc[free[0]]:.2f}.")
    found += [
        f"At least one of {words(members)} matters, with probability 0.95; they are too alike to tell apart."
        for members in fit.credible_sets()
        if len(members) > 1
    ][:5]
    if len(fit._candidates.always):
        found.append(f"Every model was made to include {words(pip.index[fit._candidates.always])}.")
    low, high = np.quantile(fit._choices.sizes, [0.05, 0.95], method="inverted_cdf")
    count = f"{low}" if low == high else f"between {low} and {high}"
    found.append(f"The number of {noun}s that have an effect is {count}, with probability 0.9 or more.")
    return found


def write_fit(fit: Any, path: PathLike, fdr: float) -> None:
    pip = fit._choices.series
    noun = pip.index.name
    top = np.argsort(-pip.to_numpy(), kind="stable")[:TOP]
    free = top[~np.isin(top, fit._candidates.always)]
    found = _what_was_found(fit, fdr, free)
    details = [
        Section(
            f"Which {noun}s matter",
            [
                f"Each {noun}'s probability of having an effect. Coloured points form 95% "
                f"credible sets: groups of similar {noun}s that hold an effect."
            ],
            [fit.plot("pip", axes(3)).figure],
        ),
        _variable_effects(fit, top) if fit._terms is None else _term_effects(fit, top),
        _models(fit),
        Section(f"How many {noun}s matter", figures=[fit.plot("size", axes(2.2)).figure]),
    ]
    if fit.credible_sets():
        text = "Each holds an effect with the probability shown. Purity is the least correlation within it."
        table = fit.set_table().drop(columns="members").rename(columns={"lead_pip": "its probability"})
        details.insert(1, Section("The credible sets", [text], tables=[table.head(50)]))
    if fit._variants is not None:
        details[:1] = _locus(fit)
    if not fit.approximate and fit.method != "exact":
        details.append(
            Section(
                "The chains",
                ["Each colour is an independent run. They should overlap, with no drift."],
                [fit.plot("trace", axes(4, rows=3))[0].figure],
            )
        )
    text, moves = sensitivity.by_reweighting(
        list(map(str, pip.index[free])), pip.to_numpy()[free], fit._choices.included, free
    )
    moves = moves.rename(columns={"variable": noun})
    write_page(path, f"Which {noun}s matter?", fit, found, fit.pip_mcse.max(), (text, moves), details)
