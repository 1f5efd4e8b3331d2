"""How inclusion probabilities move when the prior odds of every variable are scaled, without refitting."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from ..runtime.compiled import Array

_FEWEST_EFFECTIVE = 200


def _table(labels: list[str], sparser: Array, pip: Array, denser: Array) -> pd.DataFrame:
    return pd.DataFrame({"variable": labels, "sparser prior": sparser, "as fitted": pip, "denser prior": denser}).round(
        2
    )


def by_odds(labels: list[str], pip: Array) -> tuple[str, pd.DataFrame]:
    text = (
        "The prior odds of each are divided and multiplied by 3. This is approximate: it leaves out how they compete "
        "with one another."
    )
    return text, _table(labels, pip / (3 - 2 * pip), pip, 3 * pip / (1 + 2 * pip))


def by_reweighting(labels: list[str], pip: Array, draws: sparse.csr_array, columns: Array) -> tuple[str, pd.DataFrame]:
    """Scaling the odds by c gives a draw of size s the weight c^s. The largest c that leaves enough draws is used."""
    included = draws[:, columns].toarray()
    for factor in (3, 2, 1.5):
        weights = softmax(np.outer([-1, 1], np.diff(draws.indptr)) * np.log(factor), axis=1)
        effective = 1 / (weights**2).sum(axis=1).max()
        if effective >= _FEWEST_EFFECTIVE:
            sparser, denser = np.clip(pip + weights @ included - included.mean(axis=0), 0, 1)
            text = (
                f"The prior odds of every variable are divided and multiplied by {factor}, by reweighting the draws. "
                f"Changes below {1 / np.sqrt(effective):.2f} may be Monte Carlo error."
            )
            return text, _table(labels, sparser, pip, denser)
    return by_odds(labels, pip)
