"""Linear regression beside millipede and susieR"""

import numpy as np

import stanspike as ss

from .. import datasets
from .common import beside_millipede, markdown, run_peer, timed

REFERENCES = ("diabetes64", "eyedata", "n3finemapping", "riboflavin")


def run() -> str:
    X, y = datasets.regression("n3finemapping")
    ss.regress(X, y, seed=0)  # load the kernels
    rows = [
        beside_millipede(
            name, *datasets.regression(name), "gaussian", datasets.table(f"reference/{name}")["pip"].to_numpy(), 20_000
        )
        for name in REFERENCES
    ]
    susie = np.median(run_peer("susie.R", np.column_stack([y] * 5 + [X]), 5)["seconds"])
    ours = np.median([timed(ss.regress, X, y, seed=seed, n_jobs=1)[1] for seed in range(5)])
    return f"""One thread each, set-up included, under `Prior(5/p, slab_variance=1)`. The error is the largest over \
the inclusion probabilities, against very long runs of a separate sampler. millipede runs 20,000 iterations (median \
of 3 seeds). stanspike runs two chains, lengthened by steps of √2 until its median error over 9 seeds is no larger.

{markdown(rows)}

A default fit of n3finemapping takes {ours:.2f} s on one thread, and susieR with L = 10 takes {susie:.2f} s: a ratio \
of {ours / susie:.2f} (medians of 5)."""
