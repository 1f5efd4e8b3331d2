"""A genotype file, with its phenotypes and covariates, as the table of a regression."""

from argparse import ArgumentParser, Namespace
from typing import Any

from ..runtime.errors import InputError, listing, warn
from . import source

FLAGS = ("phenotypes", "covariates", "region")


def configure(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("when the file is genotypes (.bed, .pgen or VCF)")
    group.add_argument(
        "--phenotypes", metavar="FILE", help="by sample identifier (default: those in the .fam or .psam)"
    )
    group.add_argument("--covariates", metavar="FILE", help="by sample identifier; they are in every model")
    group.add_argument("--region", metavar="CHR:FROM-TO", help="read only these variants")


def read(arguments: Namespace, roles: dict[str, str]) -> tuple[Any, Any, dict[str, Any]]:
    """X, what might mark clusters, and a column for each role. The covariates are added to ``arguments.always``."""
    import pandas as pd

    from ..genetics.genotypes import genotype_table, open_genotypes
    from ..genetics.samples import case_control, own_phenotypes, read_samples

    file = open_genotypes(arguments.file)
    X = genotype_table(file, arguments.region)
    families = file.samples.filter(["FID"]).set_axis(X.index)
    if arguments.phenotypes:
        traits = read_samples(arguments.phenotypes, X.index, "PHENO")
    else:
        traits = own_phenotypes(file, X.index)
    covariates = read_samples(arguments.covariates, X.index, "COVAR") if arguments.covariates else families[[]]
    if "response" not in roles:
        roles = roles | {"response": _only_trait(traits, arguments)}
    rows = X.index[X.index.isin(traits.index) & X.index.isin(covariates.index)]
    known = pd.concat([own.loc[rows] for own in (traits, covariates, families)], axis=1)
    known = known.loc[:, ~known.columns.duplicated()]
    names = {role: source.require(known, [name], f"--{role.replace('_', '-')}")[0] for role, name in roles.items()}
    vectors = {role: known[name] for role, name in names.items()}
    if vectors["response"].isna().all():
        raise InputError(f"{names['response']} is missing for every sample. Give --phenotypes FILE.")
    if not arguments.trials:
        vectors["response"] = case_control(vectors["response"], arguments.family)
    if len(rows) < len(X):
        X = X.loc[rows]
    if arguments.exclude:
        variants = [name for name in arguments.exclude if name not in known]
        X = X.drop(columns=source.require(X, variants, "--exclude"))
    covariates = covariates.loc[rows].drop(columns=[*names.values(), *arguments.exclude], errors="ignore")
    if covariates.shape[1]:
        encoded = _encoded(covariates, arguments)
        X = pd.concat([encoded, X], axis=1)
        arguments.always = [*encoded.columns, *(arguments.always or [])]
    return X, families.loc[rows].assign(sample=rows), vectors


def _only_trait(traits: Any, arguments: Namespace) -> str:
    """The response when none is named: a .fam or .psam file's first phenotype, or another file's only one."""
    if traits.shape[1] == 0 or (arguments.phenotypes and traits.shape[1] > 1):
        raise InputError(
            f"Name the response with --phenotypes FILE and --response; there are {listing(traits) or 'none'}."
        )
    return traits.columns[0]


def _encoded(covariates: Any, arguments: Namespace) -> Any:
    """As float32, so that the genotypes beside them do not become float64."""
    import pandas as pd

    from ..frames.schema import Schema

    categorical = source.require(covariates, arguments.categorical, "--categorical")
    covariates = covariates.astype(dict.fromkeys(categorical, "category"))
    notices: list[str] = []
    schema = Schema.learn(covariates, notices)
    for sentence in notices:
        warn(sentence)
    return pd.DataFrame(schema.encode(covariates, "--covariates"), covariates.index, schema.names).astype("float32")
