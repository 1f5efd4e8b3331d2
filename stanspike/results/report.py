"""What the HTML report says about each kind of result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import InputError
from ..runtime.files import PathLike, atomic_write
from ..runtime.version import __version__
from . import plots, sensitivity
from .page import Section, render

_TOP = 15
_EFFECTS = {
    "binomial": "the log odds",
    "poisson": "the log of the expected count",
    "custom": "the parameter",
    "negative_binomial": "the log of the expected count",
    "quantile": "the response's quantile",
    "cox": "the log of the hazard",
    "ordinal": "the log odds of a higher category",
}


def _axes(height: float, rows: int = 1) -> Any:
    """Narrow figures stay legible on a phone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(5, height), layout="constrained").subplots(rows)


def _words(names: Any, most: int = 12) -> str:
    names = [str(name) for name in names]
    names = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _verdict(result: Any, error: float) -> tuple[str, list[str]]:
    """The tone, and the answer with its reasons."""
    findings, misfits = result._verdict.findings, result._verdict.misfits
    if not result.converged:
        return "bad", ["No, not as it stands: the computation did not converge.", *result.warnings, *misfits]
    if misfits:
        return "bad", ["No, not as it stands: the data do not follow the model.", *misfits]
    if result.approximate:
        computation = "This is a fast approximation. Confirm it with the default method."
    elif result.method == "exact":
        computation = "Every possible model was evaluated."
    else:
        computation = (
            f"The computation converged, with a random error of {max(error, 0.001):.3f} or less in each probability."
        )
    if not findings:
        return "caution", ["With care: the model was not checked against the data.", computation]
    answer = "With care" if result.approximate else "Yes"
    lines = [f"{answer}: the model passed its checks against the data ({_words(findings)}).", computation]
    return "caution" if result.approximate else "good", lines


def _failed_checks(result: Any) -> list[Section]:
    return [
        Section(f"Failed check: {name}", [own.problem], [plots.residuals(own.picture, _axes(2.6)).figure])
        for name, own in result._verdict.failed.items()
        if own.picture is not None
    ]


def _trust(result: Any, error: float, moves: pd.DataFrame) -> Section:
    tone, lines = _verdict(result, error)
    shift = (moves["denser prior"] - moves["sparser prior"]).abs()
    if (shift > 0.2).any():
        lines.append(
            f"The prior matters for {_words(moves.iloc[:, 0][shift > 0.2], 5)}: between a sparser and a denser one "
            f"the probability moves by up to {shift.max():.2f}."
        )
    elif len(moves):
        lines.append(
            f"The leading probabilities move by at most {shift.max():.2f} between a sparser and a denser prior."
        )
    lines += [
        *result.notes,
        "No check can see every way in which a model fails. The result shows association, not cause.",
    ]
    return Section("Can it be trusted?", lines, tone="caution" if tone == "good" and result.notes else tone)


def _write(
    path: PathLike,
    title: str,
    result: Any,
    found: list[str],
    error: float,
    moves: tuple[str, pd.DataFrame],
    details: list[Section],
) -> None:
    sections = [
        _trust(result, error, moves[1]),
        Section("What was found", found),
        *_failed_checks(result),
        *details,
        Section("How much does the prior matter?", [moves[0]], tables=[moves[1]] * bool(len(moves[1]))),
    ]
    size = f"{result.info['n']:,.0f} observations; " if "n" in result.info else ""
    page = render(
        title, sections, f"{size}method {result.method}; seed {result.info['seed']}; stanspike {__version__}."
    )
    _save(path, page)


def _save(path: PathLike, page: str) -> None:
    with atomic_write(path) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))


def _locus(fit: Any) -> list[Section]:
    counts = fit.variants["status"].value_counts().rename("variants").reset_index()
    shown = "Association above, probability below. Colours are 95% credible sets; crosses were set aside."
    agree = "Points lie along the line if the correlations fit the study. Red ones were set aside."
    return [
        Section("The locus", [shown], [fit.plot("locus", _axes(4.2, rows=2))[0].figure]),
        Section("Do the z-scores fit the correlations?", [agree], [fit.plot("agreement", _axes(3.8)).figure], [counts]),
    ]


def write_regions(regions: Any, path: PathLike) -> None:
    table, sets = regions.table().reset_index(), regions.set_table().drop(columns="members").reset_index()
    answer = f"{table['trusted'].sum()} of {_count(len(table), 'region')} converged and passed their checks."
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
    _save(path, render("Which variants matter?", sections, f"stanspike {__version__}."))


def _variable_effects(fit: Any, top: Any) -> Section:
    table = fit.summary().iloc[top].reset_index()[["variable", "pip", "mean", "lower", "upper"]].round({"pip": 3})
    table.columns = ["variable", "probability", "effect", "95% from", "to"]
    meaning = (
        f"The change in {_EFFECTS.get(fit.family, 'the response')} for one unit of the variable, the others held "
        "fixed. Effects and intervals include the chance that there is no effect."
    )
    figure = fit.plot("coefficients", _axes(0.9 + 0.22 * len(top))).figure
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
                figures.append(plots.effect(effect, term, _axes(plots.effect_height(effect))).figure)
        except InputError as error:
            lines.append(f"{term} is not drawn. {error}")
    return Section("How large the effects are", lines, figures, [table])


def _models(fit: Any) -> Section:
    table = fit.models(5)
    table["terms"] = [_words(own, 20) or "none" for own in table["terms"]]
    table = table[["terms", "probability"]].rename(columns={"terms": "model"})
    return Section("The most probable models", ["No single model need be likely."], tables=[table])


def write_fit(fit: Any, path: PathLike, fdr: float) -> None:
    selected, pip, sets, noun = fit.selected(fdr), fit._choices.series, fit.credible_sets(), fit._choices.index.name
    top = np.argsort(-pip.to_numpy(), kind="stable")[:_TOP]
    free = top[~np.isin(top, fit._candidates.always)]
    if selected:
        found = [
            f"The evidence points to {len(selected)} of {_count(len(pip), noun)}: {_words(selected)}. About "
            f"{(1 - pip.loc[selected]).mean():.0%} of that list is expected to be false."
        ]
    else:
        found = [
            f"No single one of the {_count(len(pip), noun)} is certain enough to list at a false discovery "
            f"rate of {fdr:.0%}."
        ]
        found += [f"The likeliest is {pip.index[j]}, with probability {pip.iloc[j]:.2f}." for j in free[:1]]
    found += [
        f"At least one of {_words(members)} matters, with probability 0.95; they are too alike to tell apart."
        for members in sets
        if len(members) > 1
    ][:5]
    if len(fit._candidates.always):
        found.append(f"Every model was made to include {_words(pip.index[fit._candidates.always])}.")
    low, high = np.quantile(fit._choices.sizes, [0.05, 0.95], method="inverted_cdf")
    found.append(f"In all, between {low} and {high} {noun}s have an effect, with probability 0.9 or more.")
    details = [
        Section(
            f"Which {noun}s matter",
            [
                f"Each {noun}'s probability of having an effect. Coloured points form 95% "
                f"credible sets: groups of similar {noun}s that hold an effect."
            ],
            [fit.plot("pip", _axes(3)).figure],
        ),
        _variable_effects(fit, top) if fit._terms is None else _term_effects(fit, top),
        _models(fit),
        Section(f"How many {noun}s matter", figures=[fit.plot("size", _axes(2.2)).figure]),
    ]
    if sets:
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
                [fit.plot("trace", _axes(4, rows=3))[0].figure],
            )
        )
    text, moves = sensitivity.by_reweighting(
        list(map(str, pip.index[free])), pip.to_numpy()[free], fit._choices.included, free
    )
    moves = moves.rename(columns={"variable": noun})
    _write(path, f"Which {noun}s matter?", fit, found, fit.pip_mcse.max(), (text, moves), details)


def write_graph(graph: Any, path: PathLike, fdr: float) -> None:
    edges, nodes = graph.edges(fdr, level=0.95), graph.nodes
    strongest = edges.sort_values("partial_correlation", key=abs, ascending=False, kind="stable").head(_TOP)
    found = [
        f"{_count(len(edges), 'direct link')} among {len(nodes):,} variables, at a false discovery rate of {fdr:.0%}. "
        "A link means that two variables depend on each other even when all the rest are known."
    ]
    if len(edges):
        degrees = pd.concat([edges["source"], edges["target"]]).value_counts()
        found += [
            f"The strongest: {_words(f'{row.source} – {row.target}' for row in strongest.head(3).itertuples())}.",
            f"The most connected: {_words(f'{name} ({count})' for name, count in degrees.head(3).items())}. "
            f"Without any link: {_count(len(nodes) - len(degrees), 'variable')}.",
        ]
    shown = pd.concat([strongest.head(10), edges.drop(strongest.index[:10]).tail(5)])
    text, table = sensitivity.by_odds(
        [f"{row.source} – {row.target}" for row in shown.itertuples()], shown["probability"].to_numpy()
    )
    counts = [int((graph.edge_probability > odds / (1 + odds)).sum().sum() // 2) for odds in (3, 1, 1 / 3)]
    text += (
        " The table has the strongest links and the least certain of those listed. The number of links with "
        "probability over 0.5 goes from {:,} through {:,} to {:,}.".format(*counts)
    )
    details = [
        Section(
            "The graph",
            ["Blue links are positive and red ones negative; thicker is stronger."],
            [graph.plot(fdr, _axes(5)).figure],
        ),
        Section(
            "The strongest links",
            ["Partial correlations, with 95% intervals."],
            tables=[strongest.rename(columns={"partial_correlation": "strength"}).round(3)],
        ),
    ]
    if not nodes["converged"].all():
        details.append(
            Section(
                "Nodes that did not converge", tables=[nodes[~nodes["converged"]].reset_index().iloc[:50, [0, 2, 3]]]
            )
        )
    _write(
        path,
        "Which variables depend on each other?",
        graph,
        found,
        nodes["mcse"].max(),
        (text, table.rename(columns={"variable": "link"})),
        details,
    )


def write_components(result: Any, path: PathLike) -> None:
    leading, pip, found = result._leading(_TOP), result.pip, []
    for label, share in result.explained_variance_ratio.items():
        members, largest = (pip[label] > 0.5).sum(), leading[label].query("pip > 0.5").index[:6]
        found.append(
            f"{label} explains {share:.1%} of the variance and involves {_count(members, 'variable')}"
            f"{', led by' if members > len(largest) else ':'} {_words(largest)}."
            if members
            else f"{label} is not supported by the data."
        )
    axes = result.plot(_TOP, ax=_axes(len(leading) * (0.9 + 0.22 * min(_TOP, len(pip))), len(leading)))
    table = pd.concat({label: own.head(8) for label, own in leading.items()}, names=["component"]).reset_index()
    columns = pip.columns.get_indexer(table["component"]) * len(pip) + pip.index.get_indexer(table["variable"])
    moves = sensitivity.by_reweighting(
        [f"{row.variable} in {row.component}" for row in table.itertuples()],
        table["pip"].to_numpy(),
        result._draws.indicators,
        columns,
    )
    table = table.drop(columns=["mcse", "sd"]).rename(columns={"pip": "probability"}).round(3)
    details = [
        Section(
            "The loadings",
            ["Each variable's weight in its component, with a 95% interval. Grey ones probably take no part."],
            [axes[0].figure],
            [table],
        )
    ]
    _write(path, "Which variables move together?", result, found, result.pip_mcse.to_numpy().max(), moves, details)
