"""Find which columns of a table matter for a response."""

from argparse import ArgumentParser, Namespace
from typing import Any

import stanspike as ss

from . import options, output, source


def add_model(parser: ArgumentParser) -> None:
    """The flags that define a regression."""
    source.configure(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--response", required=True, metavar="COLUMN")
    group.add_argument("--family", help="gaussian (default), binomial, poisson, negative_binomial or quantile")
    group.add_argument("--trials", metavar="COLUMN", help="for binomial, when the response counts successes")
    group.add_argument("--quantile", type=float, help="for quantile (default: 0.5)")
    group.add_argument("--method", help="gibbs (default), paper, exact, stan, coupled, skinny, midsize or full")
    group.add_argument("--template", type=int, metavar="SIZE", help="for midsize (default: 100)")
    group.add_argument("--runner", choices=["auto", "cmdstan", "stanli"], help="what runs Stan")
    group.add_argument("--always", type=options.names, action="extend", metavar="A,B", help="columns in every model")
    group.add_argument("--weights", metavar="COLUMN", help="how many times each row counts")
    group.add_argument("--offset", metavar="COLUMN", help="added to the linear predictor")
    group.add_argument("--no-intercept", action="store_false", dest="intercept")
    group.add_argument("--no-standardize", action="store_false", dest="standardize")
    options.add_prior(parser)
    options.add_run(parser)


def model(arguments: Namespace) -> dict[str, Any]:
    """Read the table, and return the arguments of ``regress``."""
    from ..tables import matched

    roles = options.given(arguments, "response", "weights", "offset", "trials")
    frame = source.read(arguments, [*roles.values(), *(arguments.always or [])])
    roles = {role: source.require(frame, [name], f"--{role}")[0] for role, name in roles.items()}
    arguments.always = arguments.always and matched(arguments.always, frame.columns)
    vectors = {"y" if role == "response" else role: frame[name] for role, name in roles.items()}
    return {
        "X": frame.drop(columns=list(roles.values())),
        "prior": options.prior(arguments),
        **vectors,
        **options.given(
            arguments,
            "family",
            "quantile",
            "method",
            "runner",
            "template",
            "always",
            "intercept",
            "standardize",
            "missing",
        ),
        **options.run(arguments),
    }


def configure(parser: ArgumentParser) -> None:
    add_model(parser)
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    return output.show_fit(ss.regress(**model(arguments)), arguments)
