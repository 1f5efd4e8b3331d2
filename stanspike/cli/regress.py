"""Find which columns of a table matter for a response."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from itertools import chain
from typing import Any

import stanspike as ss

from ..runtime.errors import InputError
from . import cohort, options, output, source


def add_model(parser: ArgumentParser) -> None:
    """The flags that define a regression."""
    source.configure(parser)
    cohort.configure(parser)
    group = parser.add_argument_group("model")
    group.add_argument(
        "--response", metavar="COLUMN", help="required, but for a formula or genotypes with one phenotype"
    )
    group.add_argument(
        "--family", help="gaussian (default), student, binomial, poisson, negative_binomial, quantile, cox or ordinal"
    )
    group.add_argument("--event", metavar="COLUMN", help="for cox: 1 for an event, 0 for a censored time")
    group.add_argument("--levels", type=options.names, metavar="A,B", help="for ordinal: the labels, lowest first")
    group.add_argument("--trials", metavar="COLUMN", help="for binomial, when the response counts successes")
    group.add_argument("--quantile", type=float, help="for quantile (default: 0.5)")
    group.add_argument("--method", help="gibbs (default), paper, exact, stan, coupled, skinny, midsize or full")
    group.add_argument("--template", type=int, metavar="SIZE", help="for midsize (default: 100)")
    group.add_argument("--runner", choices=["auto", "cmdstan", "stanli"], help="what runs Stan")
    group.add_argument("--always", type=options.names, action="extend", metavar="A,B", help="columns in every model")
    group.add_argument("--weights", metavar="COLUMN", help="how many times each row counts; not for a survey")
    group.add_argument(
        "--frequencies", action="store_true", help="repeated rows and whole weights are separate cases, not copies"
    )
    options.add_temperature(group)
    group.add_argument("--offset", metavar="COLUMN", help="added to the linear predictor")
    group.add_argument("--no-intercept", action="store_false", dest="intercept")
    group.add_argument("--no-standardize", action="store_false", dest="standardize")
    options.add_prior(parser)
    options.add_run(parser)


def _groups(flags: list[str]) -> dict[str, list[str]]:
    groups = {}
    for name, _, members in (own.partition("=") for own in flags):
        if name.strip() in groups:
            raise InputError(f"--groups gives {name.strip()!r} twice.")
        groups[name.strip()] = options.names(members or name)
    return groups


def _ordered(response: Any, levels: list[str]) -> Any:
    from ..frames.cells import labels
    from ..likelihoods.base import refuse_where

    text = labels(response)
    refuse_where(text.notna() & ~text.isin(levels), response, "The response", "--levels does not list that")
    return source.in_order(response, levels)


def _settings(arguments: Namespace, frames: list[Any]) -> dict[str, Any]:
    given = options.given(arguments, "family", "quantile", "method", "runner", "template", "always", "intercept")
    given |= options.given(arguments, "standardize", "missing", "temperature", "background", "adjusted_for", "checks")
    given |= options.given(arguments, "frequencies")
    if getattr(arguments, "kinship", None):
        given["kinship"] = source.read_kinship(arguments.kinship, frames)
    return {"prior": options.prior(arguments), **given, **options.run(arguments)}


def model(arguments: Namespace) -> dict[str, Any]:
    """Read the table, and return the arguments of ``regress``."""
    from ..frames.dataset import ROW_ARGUMENTS, WithMarkers
    from ..genetics.genotypes import is_genotype_file
    from ..tables import matched

    roles = options.given(arguments, "response", *ROW_ARGUMENTS)
    groups = _groups(getattr(arguments, "groups", None) or [])
    if is_genotype_file(arguments.file):
        frame, aside, vectors = cohort.read(arguments, roles)
    else:
        if "response" not in roles or options.given(arguments, *cohort.FLAGS):
            raise InputError("A table needs --response; --phenotypes, --covariates and --region are for genotypes.")
        frame, aside = source.read(arguments, [*roles.values(), *(arguments.always or []), *chain(*groups.values())])
        roles = source.located(frame, roles)
        frame, vectors = frame.drop(columns=list(roles.values())), {role: frame[name] for role, name in roles.items()}
    arguments.always = arguments.always and matched(arguments.always, frame.columns)
    given = {"y" if role == "response" else role: own for role, own in vectors.items()}
    if arguments.levels:
        given["y"] = _ordered(given["y"], arguments.levels)
    if groups:
        given["groups"] = {name: matched(own, frame.columns) for name, own in groups.items()}
    return {"X": WithMarkers(frame, aside), **given, **_settings(arguments, [aside, frame])}


def _with_formula(arguments: Namespace) -> Any:
    from ..frames.dataset import ROW_ARGUMENTS, WithMarkers
    from ..models.regression.formula import fit_formula

    if options.given(arguments, "response", "groups", *cohort.FLAGS):
        raise InputError(
            "--formula gives the response and the groups, and reads a table. Leave out the other flags for them."
        )
    roles = options.given(arguments, *ROW_ARGUMENTS)
    words = re.findall(r"`([^`]*)`|([\w.]+)", arguments.formula)
    frame, aside = source.read(arguments, [*roles.values(), *(quoted or plain for quoted, plain in words)])
    roles = source.located(frame, roles)
    if arguments.levels:
        name = source.require(
            frame, [arguments.formula.partition("~")[0].strip(" `")], "--levels needs a plain response, and the formula"
        )[0]
        frame[name] = _ordered(frame[name], arguments.levels)
    settings = roles | _settings(arguments, [aside, frame])
    return fit_formula(arguments.formula, WithMarkers(frame, aside), arguments.heredity, settings, {})


def configure(parser: ArgumentParser) -> None:
    add_model(parser)
    group = parser.add_argument_group("terms")
    group.add_argument("--formula", metavar="TEXT", help="such as 'y ~ dose * site + bs(age, df=4)'; run as Python")
    group.add_argument(
        "--heredity", action=BooleanOptionalAction, default=True, help="an interaction needs its parents"
    )
    group.add_argument(
        "--groups",
        action="append",
        metavar="NAME=A,B",
        help="columns that enter together, or one categorical column; repeat it",
    )
    group = options.add_dependence(parser)
    group.add_argument("--kinship", metavar="FILE", help="a matrix of the rows' relatedness, as text or .npy")
    group.add_argument("--background", action="store_true", help="allow for small effects of all the columns")
    group.add_argument("--sampling-weights", metavar="COLUMN", help="relative weights, as of a survey")
    group.add_argument("--adjusted-for", type=int, metavar="K", help="K covariates were regressed out beforehand")
    options.add_checks(group)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    return output.show_fit(_with_formula(arguments) if arguments.formula else ss.regress(**model(arguments)), arguments)
