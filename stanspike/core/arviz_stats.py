"""ArviZ's diagnostics on (chains, draws, k) arrays, alike in both of its generations."""

from typing import Any

import numpy as np

from ..runtime.compiled import Array
from ..runtime.quiet import ignoring


def _apply(name: str, values: Array, **options: Any) -> Array:
    import xarray

    with ignoring(), np.errstate(all="ignore"):
        import arviz

        data = xarray.Dataset({"x": (("chain", "draw", "k"), values.astype(float))})
        return np.array(getattr(arviz, name)(data, **options)["x"], dtype=float)


def effective_size(values: Array) -> Array:
    """For estimating a mean; never more than the number of draws."""
    count = values.shape[0] * values.shape[1]
    return np.clip(np.nan_to_num(_apply("ess", values, method="mean"), nan=count), 1, count)


def rank_r_hat(values: Array) -> Array:
    """ArviZ gives NaN for a constant, which is harmless, and for chains stuck apart, which is not."""
    if len(values) == 1:
        values = values[:, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[2])
    r_hat = _apply("rhat", values)
    return np.where(np.isnan(r_hat), np.where(np.ptp(values, axis=(0, 1)) > 0, np.inf, 1.0), r_hat)
