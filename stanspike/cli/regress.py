"""Find which columns of a table matter for a response."""

from argparse import ArgumentParser, Namespace
from typing import Any

import stanspike as ss

from ..runtime.errors import InputError
from . import cohort, options, output, source


def _temperature(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # "auto", or else refused by regress


def add_model(parser: ArgumentParser) -> None:
    """The flags that define a regression."""
    source.configure(parser)
    cohort.configure(parser)
    group = parser.add_argument_group("model")
    group.add_argument("--response", metavar="COLUMN", help="required, unless genotypes come with one phenotype")
    group.add_argument("--family", help="gaussian (default), student, binomial, poisson, negative_binomial or quantile")
    group.add_argument("--trials", metavar="COLUMN", help="for binomial, when the response counts successes")
    group.add_argument("--quantile", type=float, help="for quantile (default: 0.5)")
    group.add_argument("--method", help="gibbs (default), paper, exact, stan, coupled, skinny, midsize or full")
    group.add_argument("--template", type=int, metavar="SIZE", help="for midsize (default: 100)")
    group.add_argument("--runner", choices=["auto", "cmdstan", "stanli"], help="what runs Stan")
    group.add_argument("--always", type=options.names, action="extend", metavar="A,B", help="columns in every model")
    group.add_argument("--weights", metavar="COLUMN", help="how many times each row counts; not for a survey")
    group.add_argument(
        "--temperature", type=_temperature, metavar="T", help="sample the log likelihood over T; auto calibrates T"
    )
    group.add_argument("--offset", metavar="COLUMN", help="added to the linear predictor")
    group.add_argument("--no-intercept", action="store_false", dest="intercept")
    group.add_argument("--no-standardize", action="store_false", dest="standardize")
    options.add_prior(parser)
    options.add_run(parser)


def model(arguments: Namespace) -> dict[str, Any]:
    """Read the table, and return the arguments of ``regress``."""
    from ..frames.dataset import WithMarkers
    from ..genetics.genotypes import is_genotype_file
    from ..tables import matched

    roles = options.given(arguments, "response", "weights", "offset", "trials", "clusters", "time", "sampling_weights")
    if is_genotype_file(arguments.file):
        frame, aside, vectors = cohort.read(arguments, roles)
    else:
        if "response" not in roles or options.given(arguments, *cohort.FLAGS):
            raise InputError("A table needs --response; --phenotypes, --covariates and --region are for genotypes.")
        frame, aside = source.read(arguments, [*roles.values(), *(arguments.always or [])])
        roles = {role: source.require(frame, [name], f"--{role.replace('_', '-')}")[0] for role, name in roles.items()}
        frame, vectors = frame.drop(columns=list(roles.values())), {role: frame[name] for role, name in roles.items()}
    arguments.always = arguments.always and matched(arguments.always, frame.columns)
    given = {"y" if role == "response" else role: own for role, own in vectors.items()}
    given |= options.given(arguments, "family", "quantile", "method", "runner", "template", "always", "intercept")
    given |= options.given(arguments, "standardize", "missing", "temperature", "background", "adjusted_for", "checks")
    if getattr(arguments, "kinship", None):
        given["kinship"] = source.read_kinship(arguments.kinship, [aside, frame])
    X = WithMarkers(frame, aside)
    return {"X": X, "prior": options.prior(arguments), **given, **options.run(arguments)}


def configure(parser: ArgumentParser) -> None:
    add_model(parser)
    group = parser.add_argument_group("when the rows are not independent and alike")
    group.add_argument("--clusters", metavar="COLUMN", help="rows that share a label share noise")
    group.add_argument("--time", metavar="COLUMN", help="numbers or dates; with --clusters, a series in each")
    group.add_argument("--kinship", metavar="FILE", help="a matrix of the rows' relatedness, as text or .npy")
    group.add_argument("--background", action="store_true", help="allow for small effects of all the columns")
    group.add_argument("--sampling-weights", metavar="COLUMN", help="relative weights, as of a survey")
    group.add_argument("--adjusted-for", type=int, metavar="K", help="K covariates were regressed out beforehand")
    group.add_argument(
        "--no-checks", action="store_false", dest="checks", help="do not check the model against the data"
    )
    options.add_output(parser)


def run(arguments: Namespace) -> int:
    return output.show_fit(ss.regress(**model(arguments)), arguments)
