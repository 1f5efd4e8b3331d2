"""Find principal components that involve few of a table's columns."""

from argparse import ArgumentParser, Namespace

import stanspike as ss

from . import options, output, source


def configure(parser: ArgumentParser) -> None:
    source.configure(parser, covariance=True)
    group = parser.add_argument_group("model")
    group.add_argument(
        "--components", "--n-components", type=int, dest="n_components", metavar="K", help="(default: 1)"
    )
    group.add_argument("--method", choices=["spiked", "regression"])
    group.add_argument("--engine", help="for regression: gibbs (default), paper or a variational method")
    group.add_argument("--scale", action="store_true", help="divide each column by its standard deviation")
    group.add_argument("--no-center", action="store_false", dest="center")
    group.add_argument("--noise", choices=["common", "separate"], help="one noise variance, or one for each column")
    options.add_declared(group, "checks")
    options.add_prior(parser)
    options.add_run(parser)
    options.add_output(parser, selection=False)


def run(arguments: Namespace) -> int:
    given = options.given(
        arguments, "n_components", "method", "engine", "scale", "center", "missing", "noise", "checks"
    )
    result = ss.sparse_pca(
        **source.data_or_covariance(arguments, "X"), **given, **options.run(arguments), prior=options.prior(arguments)
    )
    return output.show(result, result.summary().swaplevel().reset_index(), repr(result), arguments)
