"""Each variant's z-score, from whatever its row has."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..runtime.errors import InputError, listing
from .genotypes import unique_names
from .rows import Rows

#: What programs write for any smaller p-value: the least float (in two spellings), the least one of full precision,
#: ten times that (REGENIE's --htp), and a round number near them. As natural logarithms.
_FLOORS = np.array([np.log(5e-324), np.log(5) - 324 * np.log(10), *np.log([2.2251e-308, 2.2251e-307, 1e-300])])
_AT_FLOOR = 2e-4  # a floor may be written with four digits

_INTERVAL = 2 * special.ndtri(0.975)  # standard errors in a 95% interval
_RATIO_MODELS = "FIRTH|SPA|LOG|POISSON|COX"  # in the Model of --htp; a linear one has LR

# Effects with p over a half are spread about 0. If the middle half of enough of them is near 1, they are ratios.
_ENOUGH_NULLS = 10
_NEAR_ONE = (0.8, 1.25)


def z_scores(rows: Rows) -> pd.Series:
    """From the first that a row has of: z; the effect over its standard error; its sign and its p-value.

    A p-value that the user has named comes first. z is infinite where all that is known is a p-value of 0.
    """
    given = rows.header.given.keys()
    with np.errstate(all="ignore"):
        effect = _effects(rows)
        error = _not_negative(rows, "se")
        z = rows.numbers("z").fillna(effect / error.where(error > 0))
        z = z.where(np.isfinite(z))
        if given & {"p", "log10p"} and not given & {"z", "se"}:
            named = _from_p(rows, effect.fillna(z))
            z = named.where(np.isfinite(named), z).fillna(named)
        elif z.isna().any():
            z = z.fillna(_from_p(rows, effect))
    # REGENIE leaves the uncorrected effect and error in the row of a test whose correction failed.
    extra = rows.header.spare("extra")
    if extra is not None:
        z = z.mask(rows.text(extra).str.contains("TEST_FAIL"))
    return z


def refuse_unbounded(study: pd.DataFrame, label: str) -> None:
    """Variants whose p-values are 0 are the likeliest causes, and nothing says which of them is the strongest."""
    unbounded = np.isinf(study["z"]).to_numpy()
    if unbounded.any():
        raise InputError(
            f"{label} has no standard error, and a p-value that is 0 or cut off near 1e-308, for "
            f"{listing(unique_names(study)[unbounded])}, so the strongest associations cannot be ranked. Add a column "
            "of se, z or log10p. If the p-values became 0 in a DataFrame, give the file itself."
        )


def has_ratios(rows: Rows) -> pd.Series:
    """Which rows' effects are odds or hazard ratios."""
    return rows.numbers("odds_ratio").notna() | _htp_ratios(rows)


def _not_negative(rows: Rows, role: str) -> pd.Series:
    values = rows.numbers(role)
    if (values < 0).any():
        row = (values < 0).idxmax()
        raise InputError(
            f"The {role} in row {row + 1} of the data of {rows.source} is negative. Is it a log odds ratio?"
        )
    return values


def _effects(rows: Rows) -> Any:
    """On the scale on which no effect is 0."""
    beta = rows.numbers("beta")
    beta = beta.mask(_htp_ratios(rows), np.log(beta))
    if "beta" in rows.header.roles and "beta" not in rows.header.given:
        _refuse_ratios(rows, beta)
    return beta.fillna(np.log(_not_negative(rows, "odds_ratio")))


def _refuse_ratios(rows: Rows, beta: pd.Series) -> None:
    if (beta <= 0).any():
        return
    nulls = beta[rows.numbers_or_missing(rows.header.roles.get("p")) > 0.5].dropna()
    if len(nulls) >= _ENOUGH_NULLS and nulls.quantile([0.25, 0.75]).between(*_NEAR_ONE).all():
        name = rows.header.roles["beta"]
        raise InputError(
            f"Column {name!r} of {rows.source} seems to hold odds ratios: it is near 1 where there is no association. "
            f"Say which it is with columns=, as odds_ratio or as beta."
        )


def _from_p(rows: Rows, effect: pd.Series) -> Any:
    size = -special.ndtri_exp(_log_p(rows) - np.log(2))
    if rows.header.program == "htp" and rows.header.key_of("beta") == "effect":
        size = size.mask(np.isinf(size), _from_interval(rows, effect).fillna(np.inf))
        # Without Firth's correction Effect is a ratio of raw counts, whose sign can differ from the model's.
        fitted = rows.text(rows.header.spare("info")).str.extract(r"REGENIE_BETA=([^;]+)", expand=False)
        fitted = pd.to_numeric(fitted, errors="coerce")
        effect = fitted.where(fitted != 0).fillna(effect)
    return np.sign(effect) * size


def _log_p(rows: Rows) -> Any:
    """Natural logarithms. A p-value that is only a bound counts as 0."""
    p = rows.numbers("p")
    impossible = (p < 0) | (p > 1)
    if impossible.any():
        row = impossible.idxmax()
        raise InputError(
            f"Column {rows.header.roles['p']!r} of {rows.source} has {p[row]:g} in row {row + 1} of the data, which is "
            "no p-value. If it is a logarithm, name it as log10p with columns=."
        )
    log_p: Any = np.log(p)
    tiny = p < sys.float_info.min
    if tiny.any():
        log_p[tiny] = _log_of_text(rows.where(tiny).text(rows.header.roles["p"]))
    at_floor = (np.abs(log_p.to_numpy()[:, None] - _FLOORS) < _AT_FLOOR).any(axis=1)
    stated = -np.log(10) * rows.numbers("log10p").abs()  # METAL's logarithm keeps its minus sign
    return stated.fillna(log_p.mask(at_floor, -np.inf))


def _log_of_text(cells: pd.Series) -> Any:
    """Of numbers such as 2.6e-459, without forming them."""
    parts = cells.str.replace("−", "-").str.replace(",", ".").str.extract(r"([\d.]+)(?:[eE]([-+]?\d+))?")
    digits = parts[0].astype(float)
    exponent = parts[1].astype(float).fillna(0)
    return np.log(digits) + np.log(10) * exponent


def _htp_ratios(rows: Rows) -> pd.Series:
    """REGENIE's --htp has one column Effect, which is a ratio unless the trait is quantitative."""
    header = rows.header
    if header.program != "htp" or header.key_of("beta") != "effect" or "beta" in header.given:
        return pd.Series(False, rows.cells.index)
    has_controls = rows.numbers_or_missing(header.find("num_controls")) > 0
    return has_controls | rows.text(header.find("model")).str.contains(_RATIO_MODELS)


def _from_interval(rows: Rows, effect: pd.Series) -> Any:
    """|z| from the 95% interval of --htp, which has six digits."""
    lower = rows.numbers_or_missing(rows.header.find("lci_effect"))
    upper = rows.numbers_or_missing(rows.header.find("uci_effect"))
    width = (upper - lower).mask(_htp_ratios(rows), np.log(upper / lower))
    return effect.abs() * _INTERVAL / width.where(width > 0)
