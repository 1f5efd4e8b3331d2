"""How inclusion probabilities move when the prior odds of every variable are scaled, without refitting."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from ..runtime.compiled import Array

FACTOR = 3  # by which the odds are divided and multiplied. It is a choice, which the report states
_SMALLER_FACTORS = (2, 1.5)
_FEWEST_EFFECTIVE = 200  # reweighted draws, which leave a probability an error of at most 0.035


def _table(labels: list[str], sparser: Array, pip: Array, denser: Array) -> pd.DataFrame:
    table = pd.DataFrame({"variable": labels, "sparser prior": sparser, "as fitted": pip, "denser prior": denser})
    return table.round(2)


def by_odds(labels: list[str], pip: Array) -> tuple[str, pd.DataFrame]:
    """A sentence on the method, and the probabilities if each one's posterior odds moved as its prior odds do."""
    text = (
        f"The prior odds of each are divided and multiplied by {FACTOR}. This is approximate: it leaves out how they "
        "compete with one another."
    )
    sparser = pip / (FACTOR - (FACTOR - 1) * pip)
    denser = FACTOR * pip / (1 + (FACTOR - 1) * pip)
    return text, _table(labels, sparser, pip, denser)


def by_reweighting(labels: list[str], pip: Array, draws: sparse.csr_array, columns: Array) -> tuple[str, pd.DataFrame]:
    """Scaling the odds by c gives a draw of size s the weight c^s. The largest c that leaves enough draws is used."""
    included = draws[:, columns].toarray()
    sizes = np.diff(draws.indptr)
    for factor in (FACTOR, *_SMALLER_FACTORS):
        weights = softmax(np.outer([-1, 1], sizes) * np.log(factor), axis=1)  # sparser, then denser
        effective = 1 / (weights**2).sum(axis=1).max()  # Kish's sample size, of the worse
        if effective >= _FEWEST_EFFECTIVE:
            # ``pip`` is more precise than the draws' share, so only the change is taken from them.
            sparser, denser = np.clip(pip + weights @ included - included.mean(axis=0), 0, 1)
            text = (
                f"The prior odds of every variable are divided and multiplied by {factor}, by reweighting the draws. "
                f"Changes below {1 / np.sqrt(effective):.2f} may be Monte Carlo error."
            )
            return text, _table(labels, sparser, pip, denser)
    return by_odds(labels, pip)
