"""Find which columns of a table matter for a response."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection
from itertools import chain
from typing import Any

from ..runtime.errors import InputError
from ..specification.options import BY_ROW, DECLARED, METHOD, RESPONSE, ROWS, VARIABLES, with_purpose
from . import cohort, options, output, source


def add_model(parser: ArgumentParser, only: Collection[str] = DECLARED) -> dict[str, Any]:
    """The flags that define a regression, or ``only`` some of them. Returns their groups, by purpose."""
    source.configure(parser)
    cohort.configure(parser)
    groups = {purpose: parser.add_argument_group(purpose) for purpose in (RESPONSE, VARIABLES, ROWS, METHOD)}
    groups[RESPONSE].add_argument(
        "--response", metavar="COLUMN", help="required, but for a formula or genotypes with one phenotype"
    )
    groups[RESPONSE].add_argument(
        "--levels", type=options.names, metavar="A,B", help="for ordinal: the labels, lowest first"
    )
    for purpose, group in groups.items():
        options.add_declared(group, *(name for name in with_purpose(purpose) if name in only))
    options.add_prior(parser)
    options.add_run(parser)
    return groups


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


def _options(arguments: Namespace, frames: list[Any]) -> dict[str, Any]:
    """The options that the flags give. Those that name a column or a group are still as they were typed."""
    given = options.given(arguments, *DECLARED)
    if "kinship" in given:
        given["kinship"] = source.read_kinship(given["kinship"], frames)
    return given | {"prior": options.prior(arguments)}


def model(arguments: Namespace) -> dict[str, Any]:
    """Read the table, and return the arguments of ``regress``."""
    from ..frames.dataset import WithMarkers
    from ..genetics.genotypes import is_genotype_file
    from ..tables import matched

    roles = options.given(arguments, "response", *BY_ROW)
    groups = _groups(getattr(arguments, "groups", None) or [])
    if is_genotype_file(arguments.file):
        frame, aside, vectors = cohort.read(arguments, roles)
    else:
        frame, aside, vectors = _read_table(arguments, roles, list(chain(*groups.values())))
    y = vectors.pop("response")
    if arguments.levels:
        y = _ordered(y, arguments.levels)
    given = _options(arguments, [aside, frame]) | vectors
    if arguments.always:
        given["always"] = matched(arguments.always, frame.columns)
    if groups:
        given["groups"] = {name: matched(own, frame.columns) for name, own in groups.items()}
    return {"X": WithMarkers(frame, aside), "y": y} | given


def _read_table(arguments: Namespace, roles: dict[str, str], grouped: list[str]) -> tuple[Any, Any, dict[str, Any]]:
    """X, the columns that were kept out of it, and the column of each role."""
    if "response" not in roles or options.given(arguments, *cohort.FLAGS):
        raise InputError("A table needs --response; --phenotypes, --covariates and --region are for genotypes.")
    frame, aside = source.read(arguments, [*roles.values(), *(arguments.always or []), *grouped])
    roles = source.located(frame, roles)
    vectors = {role: frame[name] for role, name in roles.items()}
    return frame.drop(columns=list(roles.values())), aside, vectors


def _with_formula(arguments: Namespace) -> Any:
    from ..frames.dataset import WithMarkers
    from ..models.regression.formula import fit_formula
    from ..specification.record import Specification

    if options.given(arguments, "response", "groups", *cohort.FLAGS):
        raise InputError(
            "--formula gives the response and the groups, and reads a table. Leave out the other flags for them."
        )
    roles = options.given(arguments, *BY_ROW)
    words = re.findall(r"`([^`]*)`|([\w.]+)", arguments.formula)
    frame, aside = source.read(arguments, [*roles.values(), *(quoted or plain for quoted, plain in words)])
    roles = source.located(frame, roles)
    if arguments.levels:
        response = arguments.formula.partition("~")[0].strip(" `")
        [name] = source.require(frame, [response], "--levels needs a plain response, and the formula")
        frame[name] = _ordered(frame[name], arguments.levels)
    specification = Specification.among(_options(arguments, [aside, frame]) | roles)
    return fit_formula(specification, WithMarkers(frame, aside), {})


def configure(parser: ArgumentParser) -> None:
    group = add_model(parser)[VARIABLES]
    group.add_argument("--heredity", action=BooleanOptionalAction, help="an interaction needs its parents (default)")
    group.add_argument(
        "--groups",
        action="append",
        metavar="NAME=A,B",
        help="columns that enter together, or one categorical column; repeat it",
    )
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    from ..models.regression.pipeline import fit_regression
    from ..specification.record import Specification

    if arguments.formula:
        return output.show_fit(_with_formula(arguments), arguments)
    given = model(arguments)
    return output.show_fit(fit_regression(Specification.among(given), given["X"], given["y"]), arguments)
