"""The paper's sparse PCA: regress each ordinary component's scores, Λ_k U_k, on X."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.draws import Draws, Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior
from ...core.spikes import SpikedData
from ...runtime.compiled import Array
from ...runtime.settings import Settings
from ..shared.assembly import selection_for
from ..shared.engines import solve_linear
from .sample import Sample

# The default cap on a component's size leaves room for what a thresholded start misses. It is a rule of thumb, whose
# errors validation/checks/pca.py measures.
_CAP_OVER_START = 2
_LEAST_CAP = 10
_LEAST_SQUARES = 1e-12  # of the total, for scores that are all zero because the data's rank is too low


def by_regression(sample: Sample, prior: Prior, engine: str, settings: Settings) -> Posterior:
    """Run one regression for each component, and join them as if one sampler had drawn them all."""
    data = sample.reduced
    start = data.sparse_start()
    support = np.flatnonzero(start.any(axis=0))
    cap = prior.max_size or min(max(_CAP_OVER_START * len(support), _LEAST_CAP), data.design.p)
    parts = []
    noises = []
    for k, scores in enumerate(data.scores):
        noise = prior.noise_variance or _plug_in_noise(data, scores, support, is_seen=start[k].any())
        problem = _problem(sample, scores, _completed(prior, data, noise, cap))
        seed = int(settings.rng("component", k).integers(2**53))
        part = solve_linear(problem, engine, replace(settings, seed=seed))
        if not part.finished and k + 1 < data.components:
            raise KeyboardInterrupt  # the later components have no draws, so there is no result to return
        parts.append(part)
        noises.append(f"{noise:.3g}")
    note = f"The regressions used σ² = {', '.join(noises)} and at most {cap} variables each."
    return _joined(parts, note, engine)


def _plug_in_noise(data: SpikedData, scores: Array, support: Array, is_seen: bool) -> float:
    """σ² for one regression. The scores are a function of X, so a learned σ² would fall to zero.

    It is the larger of the data's noise and what the start's columns, ``support``, leave of the scores. If the start
    has not seen the component, the regression would still fit the noise's own leading direction; σ² = y'y prevents it.
    """
    columns = data.design.take(support)
    slopes = np.linalg.lstsq(columns.T, scores)[0]
    squares = np.linalg.norm(scores - slopes @ columns) ** 2
    noise = max(data.noise, squares / max(data.dof - len(support), 1))
    if is_seen:
        return noise
    return max(noise, float(scores @ scores))


def _completed(prior: Prior, data: SpikedData, noise: float, cap: int) -> Prior:
    """The prior, with the paper's values in the fields that the user left open."""
    p = data.design.p
    paper = Prior.paper(max(round(data.dof), 2), p)
    return replace(
        prior,
        noise_variance=noise,
        max_size=cap,
        inclusion=paper.inclusion if prior.inclusion is None else prior.inclusion,
        slab_variance=prior.slab_variance or np.sqrt(data.dof / np.log(p)) / noise,
        spike_precision=prior.spike_precision or paper.spike_precision,
    )


def _problem(sample: Sample, scores: Array, prior: Prior) -> LinearProblem:
    """The regression of one component's scores on all the columns."""
    data = sample.reduced
    design = data.design
    squares = max(float(scores @ scores), _LEAST_SQUARES * data.total)
    selection = selection_for(prior, sample.table.schema, design.usable, None)
    return LinearProblem.build(design, design.cross(scores), squares, data.dof, prior, selection)


def _side_by_side(parts: list[Draws]) -> sparse.csr_array:
    """The regressions' draws in one matrix. They ran for different lengths, so each chain keeps only its last ones."""
    length = min(len(draws) for draws in parts) // parts[0].chains
    matrices = []
    for draws in parts:
        by_chain = draws.by_chain(np.arange(len(draws)))
        matrices.append(draws.coefficients[by_chain[:, -length:].ravel()])
    return sparse.hstack(matrices, format="csr")


def _joined(parts: list[Posterior], note: str, engine: str) -> Posterior:
    """One posterior in the spiked sampler's layout, where variable j of component k is at j·count + k."""
    count = len(parts)
    first = parts[0]
    interleaved = np.arange(len(first.pip) * count).reshape(count, -1).T.ravel()
    coefficients = _side_by_side([part.draws for part in parts])[:, interleaved]
    doubts = []
    for k, part in enumerate(parts):
        for sentence, variables in part.doubts:
            doubts.append((sentence, variables * count + k))
    return Posterior(
        pip=np.concatenate([part.pip for part in parts])[interleaved],
        mcse=np.concatenate([part.mcse for part in parts])[interleaved],
        mean=np.concatenate([part.mean for part in parts])[interleaved],
        draws=Draws(first.draws.chains, coefficients, {}),
        doubts=doubts,
        finished=parts[-1].finished,
        approximate=first.approximate,
        info={"notes": [note, *first.info.get("notes", [])], "engine": engine},
    )
