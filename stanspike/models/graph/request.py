"""What ``graph`` was asked for: its options, which of them go together, and the table and the prior that they give."""

from dataclasses import dataclass, replace
from typing import Any

from ...core.priors import Beta, Prior
from ...frames.covariance import data_or_covariance
from ...frames.dataset import Dataset, take_named
from ...frames.ordered import split_ordered, with_scores
from ...results.graph import RULES
from ...runtime.errors import InputError, check_choice, check_count, listing
from ...specification.compatibility import check_general_prior, check_method, method_options
from ...specification.record import checked_prior
from ..shared.assembly import named_prior

MOST_NODES = 20_000  # at which one p × p matrix of doubles takes 3.2 GB


@dataclass(frozen=True)
class Request:
    """The options that shape a graph. They mean what ``graph`` says."""

    family: str
    method: str
    rule: str
    prior: Prior | None
    template: int | None
    normal_scores: bool
    intercept: bool
    standardize: bool
    temperature: float | str | None
    ordered: str

    @classmethod
    def checked(cls, arguments: dict[str, Any]) -> "Request":
        """From ``graph``'s arguments by name. It refuses any that is wrong, or does not go with another."""
        asked = cls(
            family=check_choice("family", arguments["family"], ("gaussian", "binomial")),
            method=arguments["method"],
            rule=check_choice("rule", arguments["rule"], RULES),
            prior=arguments["prior"],
            template=arguments["template"],
            normal_scores=bool(arguments["normal_scores"]),
            intercept=bool(arguments["intercept"]),
            standardize=bool(arguments["standardize"]),
            temperature=arguments["temperature"],
            ordered=check_choice("ordered", arguments["ordered"], ("indicators", "scores")),
        )
        asked.engine_options()  # which refuses an unknown method, or a template that it does not take
        if isinstance(asked.temperature, str):
            check_choice("temperature, if not a number,", asked.temperature, ["auto"])
        if arguments["cov"] is not None:
            asked._check_without_rows(arguments["clusters"], arguments["time"])
        asked._check_family()
        return asked

    @property
    def is_gaussian(self) -> bool:
        return self.family == "gaussian"

    def engine_options(self) -> dict[str, Any]:
        """What each node's engine takes beyond the settings."""
        template = self.template
        if template is not None:
            template = check_count("template", template, 0)
        return method_options(self.method, template=template)

    def _check_without_rows(self, clusters: Any, time: Any) -> None:
        """Refuse what a covariance matrix cannot serve."""
        if self.normal_scores or not self.is_gaussian:
            raise InputError("normal_scores and family='binomial' need the data, not a covariance matrix.")
        if clusters is not None or time is not None or self.temperature == "auto":
            raise InputError("clusters, time and temperature='auto' need the data, not a covariance matrix.")

    def _check_family(self) -> None:
        """Refuse a method, a prior or a transformation that the family does not take."""
        check_method(self.family, self.method)
        if self.is_gaussian:
            return
        check_general_prior(checked_prior(self.prior), f"family={self.family!r}")
        if self.normal_scores:
            raise InputError("normal_scores is for the Gaussian family.")


def read_nodes(
    Z: Any, cov: Any, n: Any, missing: str, vectors: dict[str, Any], asked: Request
) -> tuple[Dataset, float | None]:
    """The table with a numeric column for each node, and None; or for a covariance matrix, X'X and n."""
    if asked.ordered == "scores" and Z is not None:
        Z, vectors = take_named(Z, vectors)  # first, so that an ordered label is not scored
        Z = with_scores(Z, "Z")
    data, n = data_or_covariance(Z, cov, n, missing, "Z", vectors)
    p = data.values.shape[1]
    if p > MOST_NODES:
        raise InputError(f"A graph holds several p × p matrices, and takes at most {MOST_NODES:,} columns, not {p:,}.")
    return data, n


def node_prior(asked: Request, data: Dataset) -> Prior:
    """The prior of every node's regression. By default it expects about two neighbours, in a graph of any size."""
    prior = checked_prior(asked.prior)
    if prior.inclusion is None:
        prior = replace(prior, inclusion=Beta(2, data.values.shape[1]))
    return named_prior(prior, data.schema, [])


def notes_on_categories(data: Dataset, asked: Request) -> list[str]:
    """Say which columns became several nodes, where the user may have expected one."""
    if asked.ordered == "scores":
        unordered = [name for name, levels in data.schema.levels.items() if len(levels) > 2]
        if not unordered:
            return []
        return [f"These categorical columns have no order, so each became several nodes: {listing(unordered)}."]
    split = split_ordered(data)
    if not split:
        return []
    return [f"These ordered columns each became several nodes: {listing(split)}. ordered='scores' makes each one node."]
