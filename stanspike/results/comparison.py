"""Do two fits describe the same posterior?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.arviz_stats import effective_size
from ..runtime.compiled import Array
from ..runtime.errors import InputError, check_fraction, listing
from .fit import Fit
from .saved.saving import Saveable

_MOST_COEFFICIENTS = 50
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
        worst = self.table.loc[self.table["z"].abs().nlargest(5).index]
        head = (
            f"{'PASSED' if self.passed else 'FAILED'}: {len(self.table)} quantities, limit |z| = {self.threshold:.2f}"
        )
        return "\n".join(
            [head, *self.reasons, "Largest differences:", worst.to_string(index=False, float_format="{:.4g}".format)]
        )


def _ratio(a: Array, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros(len(a)), where=b != 0)


def _means(samples: list[Array]) -> tuple[Array, Array, Array, float]:
    """Two (chains, draws, k) samples' means, the error of their difference, and the smallest effective size.

    The variance is pooled, so an event that one sample happens to lack does not get an error of zero.
    """
    pooled = np.concatenate([own.reshape(-1, own.shape[2]) for own in samples]).var(axis=0)
    sizes = np.array([effective_size(own) for own in samples])
    first, second = (own.mean(axis=(0, 1)) for own in samples)
    return first, second, np.sqrt(pooled * (1 / sizes).sum(axis=0)), float(sizes.min())


def _rows(quantity: str, names: Any, first: Array, second: Array, error: Array, z: Array | None = None) -> pd.DataFrame:
    z = _ratio(first - second, error) if z is None else z
    return pd.DataFrame(
        {"quantity": quantity, "variable": names, "fit": first, "reference": second, "mcse": error, "z": z}
    )


def _coefficient_rows(fits: tuple[Fit, Fit], names: pd.Index) -> tuple[list[pd.DataFrame], float]:
    samples = [fit._draws.by_chain(fit.draws(names).to_numpy()) for fit in fits]
    pooled = np.concatenate([own.reshape(-1, len(names)) for own in samples])
    *means, effective = _means(samples)
    *_, error, _ = _means([(own - pooled.mean(axis=0)) ** 2 for own in samples])
    first, second = (own.std(axis=(0, 1)) for own in samples)
    rows = [_rows("mean", names, *means), _rows("sd", names, first, second, _ratio(error, first + second))]
    for level in (0.05, 0.5, 0.95):
        # A quantile jumps at the edge of the mass at zero, so the test is on the share of draws below the pooled one.
        below, reference_below, error, _ = _means([own <= np.quantile(pooled, level, axis=0) for own in samples])
        z = _ratio(reference_below - below, error)
        first, second = (np.quantile(own, level, axis=(0, 1)) for own in samples)
        rows.append(_rows(f"{level:.0%} quantile", names, first, second, np.abs(_ratio(first - second, z)), z))
    return rows, effective


def compare(fit: Fit, reference: Fit, alpha: float = 0.01) -> Comparison:
    """Test whether two fits of the same variables agree within Monte Carlo error.

    It compares every inclusion probability, the model size, and the mean, standard deviation and three quantiles of the
    (at most 50) coefficients whose probability exceeds 0.05. Two correct fits fail with probability at most about
    ``alpha``. Fits that are unconverged, or too short to tell much, do not pass.
    """
    fits = (fit, reference)
    if not all(isinstance(own, Fit) for own in fits):
        raise InputError("compare takes two results of regress, regress_summary or sample.")
    names = fit.pip.index
    if len(differing := names.symmetric_difference(reference.pip.index, sort=False)):
        raise InputError(f"The two fits have different variables: {listing(differing)}.")
    first, second = (own.pip[names].to_numpy() for own in fits)
    error = np.hypot(fit.pip_mcse.to_numpy(), reference.pip_mcse[names].to_numpy())
    rows = [_rows("pip", names, first, second, np.hypot(error, 1 / min(len(own._draws) for own in fits)))]
    *size, effective = _means([own._draws.by_chain(own._choices.sizes[:, None]) for own in fits])
    rows.append(_rows("model size", [""], *size))
    likely = pd.Series(np.maximum(first, second), names).nlargest(_MOST_COEFFICIENTS).loc[lambda pip: pip > 0.05].index
    if len(likely):
        more, own_effective = _coefficient_rows(fits, likely)
        rows, effective = rows + more, min(effective, own_effective)
    table = pd.concat(rows, ignore_index=True)
    threshold = float(stats.t.isf(check_fraction("alpha", alpha) / 2 / len(table), _DEGREES))
    table["passed"] = table["z"].abs() <= threshold

    reasons = [
        f"The {role} has not converged. {' '.join(own.warnings)}"
        for role, own in zip(("fit", "reference"), fits, strict=True)
        if not own.converged
    ]
    if effective < _FEWEST_EFFECTIVE or error.max() > _LARGEST_ERROR:
        reasons.append(
            f"The runs are too short to tell: {effective:.0f} effective draws (need {_FEWEST_EFFECTIVE}) and "
            f"errors up to {error.max():.3f} in the probabilities (allow {_LARGEST_ERROR})."
        )
    if len(failed := table[~table["passed"]]):
        reasons.append(
            f"They disagree on {listing(f'{row.quantity} {row.variable}'.strip() for row in failed.itertuples())}."
        )
    return Comparison(table, threshold, reasons)
