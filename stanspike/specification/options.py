"""Each option of a regression, declared once: its default, its purpose and its flag.

The command builds its help from this module, so it imports nothing that is slow to load.
"""

# ruff: noqa: RUF009  (_option returns a field, which the rule cannot see)

from dataclasses import Field, dataclass, field, fields
from typing import Any

# The purposes, by which the command's help and the docstring of ``regress`` group the options.
RESPONSE = "response"
VARIABLES = "variables"
ROWS = "when the rows are not independent and alike"
METHOD = "method"
RUN = "run"

COLUMN = "COLUMN"  # what the flag of an option with a value for each row takes
NAMES = "A,B"


@dataclass(frozen=True)
class Declaration:
    purpose: str
    help: str = ""  # of its flag. Without it, no flag is made from the declaration
    takes: str = ""  # the flag's value, as the help shows it. Without it the flag is a switch
    flag: str = ""  # if that is not the option's name with dashes


def _option(default: Any, purpose: str, help: str = "", takes: str = "", flag: str = "") -> Any:
    return field(default=default, metadata={"declared": Declaration(purpose, help, takes, flag)})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Options:
    """As the user gave them. The docstrings of ``regress`` and ``regress_formula`` say what they mean."""

    family: str = _option(
        "gaussian",
        RESPONSE,
        "gaussian (default), student, binomial, poisson, negative_binomial, quantile, cox or ordinal",
        "NAME",
    )
    trials: Any = _option(None, RESPONSE, "for binomial, when the response counts successes", COLUMN)
    event: Any = _option(None, RESPONSE, "for cox: 1 for an event, 0 for a censored time", COLUMN)
    quantile: float | None = _option(None, RESPONSE, "for quantile (default: 0.5)", "NUMBER")
    offset: Any = _option(None, RESPONSE, "added to the linear predictor", COLUMN)
    intercept: bool = _option(True, RESPONSE, "fit no intercept, and do not centre the columns")

    prior: Any = _option(None, VARIABLES)
    always: Any = _option(None, VARIABLES, "columns in every model", NAMES)
    groups: Any = _option(None, VARIABLES)
    formula: str | None = _option(None, VARIABLES, "such as 'y ~ dose * site + bs(age, df=4)'; run as Python", "TEXT")
    heredity: bool = _option(True, VARIABLES)
    standardize: bool = _option(True, VARIABLES, "keep the columns in their own units")
    missing: str = _option("raise", VARIABLES)

    weights: Any = _option(None, ROWS, "how many times each row counts; not for a survey", COLUMN)
    frequencies: bool = _option(False, ROWS, "repeated rows and whole weights are separate cases, not copies")
    sampling_weights: Any = _option(None, ROWS, "relative weights, as of a survey", COLUMN)
    clusters: Any = _option(None, ROWS, "rows that share a label share noise", COLUMN)
    time: Any = _option(None, ROWS, "numbers or dates; with --clusters, a series in each", COLUMN)
    kinship: Any = _option(None, ROWS, "a matrix of the rows' relatedness, as text or .npy", "FILE")
    background: bool = _option(False, ROWS, "allow for small effects of all the columns")
    adjusted_for: int = _option(0, ROWS, "this many covariates were regressed out beforehand", "COUNT")
    temperature: float | str | None = _option(None, ROWS, "sample the log likelihood over T; auto calibrates T", "T")
    checks: bool = _option(True, ROWS, "do not check the model against the data")

    method: str = _option(
        "gibbs", METHOD, "gibbs (default), paper, exact, stan, coupled, skinny, midsize or full", "NAME"
    )
    runner: str | None = _option(None, METHOD, "what runs Stan: auto, cmdstan or stanli", "NAME")
    program: str | None = _option(None, METHOD, "for stan: matched, or the paper's density", "NAME")
    template: Any = _option(
        None, METHOD, "for midsize: how many variables have a full covariance (default: 100)", "COUNT"
    )
    starts: int | None = _option(None, METHOD, "for the variational methods: how many starts (default: 3)", "COUNT")
    max_sweeps: int | None = _option(None, METHOD, "and the most sweeps for each (default: 1000)", "COUNT")

    seed: Any = _option(None, RUN, "makes the result repeatable", "COUNT")
    chains: int = _option(4, RUN, "how many chains to run", "COUNT")
    draws: int | None = _option(None, RUN, "for each chain (default: until the tolerance is met)", "COUNT")
    tolerance: float = _option(0.01, RUN, "the largest Monte Carlo error in a probability", "NUMBER")
    max_steps: int | None = _option(None, RUN, "each chain's budget", "COUNT")
    n_jobs: int | None = _option(None, RUN, "threads (default: every core)", "COUNT", flag="--jobs")
    progress: bool | str = _option("auto", RUN, "show progress even when not on a terminal")

    def changed(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        return {own.name: getattr(self, own.name) for own in fields(Options) if not self._is_default(own)}

    def _is_default(self, option: Field[Any]) -> bool:
        value = getattr(self, option.name)
        if option.default is None:
            return value is None
        return bool(value == option.default)


DECLARED: dict[str, Declaration] = {own.name: own.metadata["declared"] for own in fields(Options)}
DEFAULTS: dict[str, Any] = {own.name: own.default for own in fields(Options)}

#: The options that have a value for each row, and may name a column.
BY_ROW = tuple(name for name, declared in DECLARED.items() if declared.takes == COLUMN)


def with_purpose(purpose: str) -> list[str]:
    return [name for name, declared in DECLARED.items() if declared.purpose == purpose]


def flag_of(name: str) -> str:
    """A switch for an option that is on by default turns it off."""
    dashed = name.replace("_", "-")
    if name in DECLARED and DECLARED[name].flag:
        return DECLARED[name].flag
    if DEFAULTS.get(name) is True:
        return f"--no-{dashed}"
    return f"--{dashed}"
