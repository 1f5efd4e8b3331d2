"""Do two fits describe the same posterior?"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arviz_stats import effective_size
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction, listing
from .fit import Fit
from .saved.saving import Saveable

_MOST_COEFFICIENTS = 50  # each adds five tests, and every test raises the threshold of all
_LEAST_PIP = 0.05  # below it, a coefficient's three quantiles are all 0
_QUANTILES = (0.05, 0.5, 0.95)
_PRINTED = 5  # of the largest differences

# Short runs agree with anything, so they must not pass. Both limits are choices. At the first, a mean is known to 7%
# of its standard deviation; at the second, probabilities that differ by about 0.1 can still be told apart.
_FEWEST_EFFECTIVE = 200
_LARGEST_ERROR = 0.025
_DEGREES = 28  # the errors are themselves estimated, from at least this many batches


@dataclass(frozen=True, repr=False)
class Comparison(Saveable):
    """``table`` has one row a quantity; ``z`` is its difference in units of ``mcse``, judged against ``threshold``."""

    _saved_as = "Comparison"

    table: pd.DataFrame
    threshold: float
    reasons: list[str]

    @property
    def passed(self) -> bool:
        """If false, ``reasons`` says why."""
        return not self.reasons

    def __repr__(self) -> str:
        outcome = "PASSED" if self.passed else "FAILED"
        worst = self.table.loc[self.table["z"].abs().nlargest(_PRINTED).index]
        lines = [
            f"{outcome}: {len(self.table)} quantities, limit |z| = {self.threshold:.2f}",
            *self.reasons,
            "Largest differences:",
            worst.to_string(index=False, float_format="{:.4g}".format),
        ]
        return "\n".join(lines)


class _Means(NamedTuple):
    """Of the same quantities in two samples."""

    first: Array
    second: Array
    error: Array  # of their difference
    effective: float  # the smallest effective sample size


def _ratio(a: Array, b: Array) -> Array:
    """The quotient, or 0 where ``b`` is 0: a quantity that is constant in both fits has no error."""
    return np.divide(a, b, out=np.zeros(len(a)), where=b != 0)


def _means(samples: list[Array]) -> _Means:
    """Compare two (chains, draws, k) samples.

    The variance is pooled, so an event that one sample happens to lack does not get an error of zero.
    """
    variance = np.concatenate([own.reshape(-1, own.shape[2]) for own in samples]).var(axis=0)
    sizes = np.array([effective_size(own) for own in samples])
    first, second = (own.mean(axis=(0, 1)) for own in samples)
    error = np.sqrt(variance * (1 / sizes).sum(axis=0))
    return _Means(first, second, error, float(sizes.min()))


def _rows(quantity: str, names: Any, first: Array, second: Array, error: Array, z: Array | None = None) -> pd.DataFrame:
    """The table's rows for one kind of quantity. By default ``z`` is the difference over its error."""
    z = _ratio(first - second, error) if z is None else z
    return pd.DataFrame(
        {"quantity": quantity, "variable": names, "fit": first, "reference": second, "mcse": error, "z": z}
    )


def _coefficient_rows(fits: tuple[Fit, Fit], names: pd.Index) -> tuple[list[pd.DataFrame], float]:
    """The rows for the named coefficients, and the smallest effective sample size of their means."""
    samples = [fit._draws.by_chain(fit.draws(names).to_numpy()) for fit in fits]
    pooled = np.concatenate([own.reshape(-1, len(names)) for own in samples])
    means = _means(samples)
    rows = [_rows("mean", names, means.first, means.second, means.error), _sd_rows(samples, pooled, names)]
    rows += [_quantile_rows(samples, pooled, names, level) for level in _QUANTILES]
    return rows, means.effective


def _sd_rows(samples: list[Array], pooled: Array, names: pd.Index) -> pd.DataFrame:
    """As s₁ − s₂ = (s₁² − s₂²) / (s₁ + s₂), the error comes from that of the variances, which are means."""
    variances = _means([(own - pooled.mean(axis=0)) ** 2 for own in samples])
    first, second = (own.std(axis=(0, 1)) for own in samples)
    return _rows("sd", names, first, second, _ratio(variances.error, first + second))


def _quantile_rows(samples: list[Array], pooled: Array, names: pd.Index, level: float) -> pd.DataFrame:
    """A quantile jumps at the edge of the mass at zero, so the test is on the share of draws below the pooled one."""
    pooled_quantile = np.quantile(pooled, level, axis=0)
    below = _means([own <= pooled_quantile for own in samples])
    z = _ratio(below.second - below.first, below.error)  # the higher quantile has the smaller share below
    first, second = (np.quantile(own, level, axis=(0, 1)) for own in samples)
    implied_error = np.abs(_ratio(first - second, z))
    return _rows(f"{level:.0%} quantile", names, first, second, implied_error, z)


def _common_names(fit: Fit, reference: Fit) -> pd.Index:
    """The variables, in the first fit's order. Refuses what cannot be compared."""
    if not isinstance(fit, Fit) or not isinstance(reference, Fit):
        raise InputError("compare takes two results of regress, regress_summary or sample.")
    names = fit.pip.index
    differing = names.symmetric_difference(reference.pip.index, sort=False)
    if len(differing):
        raise InputError(f"The two fits have different variables: {listing(differing)}.")
    return names


def _reasons(fits: tuple[Fit, Fit], table: pd.DataFrame, effective: float, pip_error: float) -> list[str]:
    """Why the comparison does not pass, if it does not."""
    reasons = []
    for role, own in zip(("fit", "reference"), fits, strict=True):
        if not own.converged:
            reasons.append(f"The {role} has not converged. {' '.join(own.warnings)}")
    if effective < _FEWEST_EFFECTIVE or pip_error > _LARGEST_ERROR:
        reasons.append(
            f"The runs are too short to tell: {effective:.0f} effective draws (need {_FEWEST_EFFECTIVE}) and "
            f"errors up to {pip_error:.3f} in the probabilities (allow {_LARGEST_ERROR})."
        )
    failed = [f"{row.quantity} {row.variable}".strip() for row in table[~table["passed"]].itertuples()]
    if failed:
        reasons.append(f"They disagree on {listing(failed)}.")
    return reasons


def compare(fit: Fit, reference: Fit, alpha: float = 0.01) -> Comparison:
    """Test whether two fits of the same variables agree within Monte Carlo error.

    It compares every inclusion probability, the model size, and the mean, standard deviation and three quantiles of the
    (at most 50) coefficients whose probability exceeds 0.05. Two correct fits fail with probability at most about
    ``alpha``. Fits that are unconverged, or too short to tell much, do not pass.
    """
    fits = (fit, reference)
    names = _common_names(fit, reference)
    first, second = (own.pip[names].to_numpy() for own in fits)
    pip_error = np.hypot(fit.pip_mcse.to_numpy(), reference.pip_mcse[names].to_numpy())
    resolution = 1 / min(len(own._draws) for own in fits)  # a rarer event may be in no draw, and so have no error
    size = _means([own._draws.by_chain(own._choices.sizes[:, None]) for own in fits])
    rows = [
        _rows("pip", names, first, second, np.hypot(pip_error, resolution)),
        _rows("model size", [""], size.first, size.second, size.error),
    ]
    effective = size.effective
    leading = pd.Series(np.maximum(first, second), names).nlargest(_MOST_COEFFICIENTS)
    likely = leading.index[leading > _LEAST_PIP]
    if len(likely):
        coefficient_rows, coefficient_effective = _coefficient_rows(fits, likely)
        rows += coefficient_rows
        effective = min(effective, coefficient_effective)
    table = pd.concat(rows, ignore_index=True)
    tail = check_fraction("alpha", alpha) / 2 / len(table)  # two-sided t tests, with Bonferroni's correction
    threshold = float(stats.t.isf(tail, _DEGREES))
    table["passed"] = table["z"].abs() <= threshold
    return Comparison(table, threshold, _reasons(fits, table, effective, pip_error.max()))
