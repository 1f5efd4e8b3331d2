"""Find which variants of a region have an effect, from a study's summary statistics."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import stanspike as ss

from . import options, output


def _column(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not name:
        raise ArgumentTypeError(f"expected ROLE=HEADER, such as beta=Estimate, not {text!r}")
    return role.strip().replace("-", "_"), name


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", help="from plink2, REGENIE, SAIGE, BOLT-LMM, METAL, FINEMAP or the GWAS Catalog; also compressed"
    )
    either = parser.add_argument_group("correlations (give one)").add_mutually_exclusive_group(required=True)
    either.add_argument("--panel", metavar="FILE", help="genotypes: .bed, .pgen or VCF")
    either.add_argument("--correlation", metavar="FILE", help="a text or .npy matrix of signed correlations")
    group = parser.add_argument_group("study")
    group.add_argument("--region", metavar="CHR:FROM-TO", help="(default: the whole file is one region)")
    group.add_argument("--regions", metavar="FILE", help="one on each line, or BED")
    group.add_argument("--n", type=float, help="the study's size, if no column gives it")
    group.add_argument("--panel-size", type=int, metavar="B", help="the number of people behind --correlation")
    group.add_argument("--background", action="store_true", help="allow for small effects of all the variants")
    group.add_argument("--keep-ambiguous", action="store_true", help="take A/T and C/G to be on the panel's strand")
    group.add_argument(
        "--columns",
        type=_column,
        nargs="+",
        action="extend",
        metavar="ROLE=HEADER",
        help="other headers, for variant, chromosome, position, effect_allele, other_allele, z, beta, odds_ratio, se, "
        "p, log10p, n, frequency or test",
    )
    options.add_prior(parser)
    options.add_cluster(options.add_run(parser), "regions")
    options.add_output(parser, selection=False)


def _table(fit: Any) -> Any:
    """A row for every variant given. One that was set aside has no probability."""
    sets = {name: number for number, members in enumerate(fit.credible_sets(), 1) for name in members}
    table = fit.summary().drop(columns="r_hat", errors="ignore").reindex(fit.variants.index)
    table.insert(1, "set", table.index.map(sets).astype("Int64"))
    return table.join(fit.variants).astype({"position": "Int64"}).reset_index()


def run(arguments: Namespace) -> int:
    import pandas as pd

    given = options.given(arguments, "panel", "correlation", "region", "regions", "n", "panel_size", "checkpoint")
    given |= options.given(arguments, "background", "keep_ambiguous")
    given["columns"] = dict(arguments.columns or ())
    with options.cluster(arguments.scheduler) as client:
        result = ss.finemap(
            arguments.file, **given, **options.run(arguments), prior=options.prior(arguments), executor=client
        )
    if isinstance(result, ss.Regions):
        table = pd.concat({name: _table(fit) for name, fit in result.items()}, names=["region"]).reset_index(0)
        return output.show(result, table, repr(result), arguments)
    sets = result.set_table().drop(columns="members")
    shown = f"95% credible sets:\n{sets.to_string(float_format='{:.3f}'.format)}" if len(sets) else "No credible sets."
    return output.show(result, _table(result), f"{result!r}\n\n{shown}", arguments)
