"""The paper's sparse PCA."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.draws import Draws, Posterior
from ...core.linear_problem import LinearProblem
from ...core.priors import Prior
from ...core.spikes import SpikedData
from ...frames.dataset import Dataset
from ...runtime.settings import Settings
from ..shared.assembly import selection_for
from ..shared.engines import solve_linear


def by_regression(data: SpikedData, table: Dataset, prior: Prior, engine: str, settings: Settings) -> Posterior:
    """Regress each Λ_k U_k on X. The response is a function of X, so a learned σ² would fall to zero; it is plugged
    in.
    """
    design, count, start = data.design, data.components, data.sparse_start()
    support, parts, notes = np.flatnonzero(start.any(axis=0)), [], []
    paper = Prior.paper(max(round(data.dof), 2), design.p)
    for k, y in enumerate(data.scores):
        residual = np.linalg.norm(y - np.linalg.lstsq(design.take(support).T, y)[0] @ design.take(support)) ** 2
        # With no sign of a component, regression would still fit the noise's own leading direction; σ² = y'y prevents
        # it.
        noise = max(data.noise, residual / max(data.dof - len(support), 1), y @ y * (not start[k].any()))
        noise = prior.noise_variance or noise
        own = replace(
            prior,
            noise_variance=noise,
            max_size=prior.max_size or min(max(2 * len(support), 10), design.p),
            inclusion=paper.inclusion if prior.inclusion is None else prior.inclusion,
            slab_variance=prior.slab_variance or np.sqrt(data.dof / np.log(design.p)) / noise,
            spike_precision=prior.spike_precision or paper.spike_precision,
        )
        problem = LinearProblem.build(
            design,
            design.cross(y),
            max(float(y @ y), 1e-12 * data.total),
            data.dof,
            own,
            selection_for(own, table.schema, design.usable, None),
        )
        parts.append(
            solve_linear(problem, engine, replace(settings, seed=int(settings.rng("component", k).integers(2**53))))
        )
        notes.append(f"{noise:.3g}")
        if not parts[-1].finished and k + 1 < count:
            raise KeyboardInterrupt
    chains = parts[0].draws.chains
    length = min(len(part.draws) for part in parts) // chains
    matrices = [
        part.draws.coefficients[part.draws.by_chain(np.arange(len(part.draws)))[:, -length:].ravel()] for part in parts
    ]
    interleaved = np.arange(design.p * count).reshape(count, -1).T.ravel()
    pip, mcse, mean = (
        np.concatenate([getattr(part, name) for part in parts])[interleaved] for name in ("pip", "mcse", "mean")
    )
    draws = Draws(chains, sparse.hstack(matrices, format="csr")[:, interleaved], {})
    doubts = [(text, which * count + k) for k, part in enumerate(parts) for text, which in part.doubts]
    note = f"The regressions used σ² = {', '.join(notes)} and at most {own.max_size} variables each."
    return Posterior(
        pip,
        mcse,
        mean,
        draws,
        doubts,
        parts[-1].finished,
        parts[0].approximate,
        {"notes": [note, *parts[0].info.get("notes", [])], "engine": engine},
    )
