"""The reference posterior from Stan: list the models, run NUTS on their sum, and judge the run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln

from ...core.arviz_stats import effective_size, rank_r_hat
from ...core.draws import Draws, Posterior
from ...core.priors import Selection
from ...core.terms import Grouped
from ...runtime.compiled import Array
from ...runtime.errors import InputError
from ...runtime.settings import Settings
from .runners import BuildError, Request, choose_runner, run_program

MOST_FREE = 12
_MOST_ENTRIES = 2**22  # in the arrays that one gradient touches
_MOST_DRAWS = 16_000
_LARGEST_R_HAT = 1.01


@dataclass
class StanJob:
    program: str
    data: dict[str, Any]
    columns: Array  # the variables, in the program's order
    scalars: tuple[str, ...]  # to read from the draws
    constants: dict[str, float]  # scalars that the program takes as data
    vectors: tuple[str, ...] = ()  # read as the scalars name_1, name_2, …


def list_models(selection: Selection, cost: int) -> tuple[Array, Array, Array]:
    """The columns in play, each allowed δ over them, and log ω(δ). One model takes ``cost`` entries of work."""
    free = np.flatnonzero(selection.free)
    if isinstance(selection, Grouped):
        if (listed := selection.terms.models(most := min(2**MOST_FREE, max(_MOST_ENTRIES // cost, 1)))) is None:
            raise InputError(f"method='stan' sums over every model, and here takes at most {most}. Use method='gibbs'.")
        return np.arange(len(selection.free)), listed[0].repeat(selection.terms.sizes, axis=1).astype(float), listed[1]
    if len(free) > MOST_FREE or cost << len(free) > _MOST_ENTRIES:
        most = min(MOST_FREE, max(_MOST_ENTRIES // cost, 1).bit_length() - 1)
        raise InputError(
            f"method='stan' sums over all 2^p models, and here takes at most {most} free columns, not "
            f"{len(free)}. Use method='gibbs'; `stanspike check` compares the two on a subset."
        )
    if selection.largest == 0:
        raise InputError("method='stan' needs at least one column that is not constant.")
    bits = (np.arange(2 ** len(free))[:, None] >> np.arange(len(free))) & 1
    bits = bits[bits.sum(axis=1) + len(selection.always) <= selection.largest]
    size, log_omega = bits.sum(axis=1), bits @ selection.log_odds[free]
    if len(selection.beta):
        log_omega = betaln(selection.beta[0] + size, selection.beta[1] + len(free) - size)
    delta = np.column_stack([np.ones((len(bits), len(selection.always))), bits])
    return np.append(selection.always, free), delta, log_omega


def run_stan(job: StanJob, p: int, settings: Settings, runner: str = "auto") -> Posterior:
    """With ``draws=None``, a run that falls short is repeated, longer and with smaller steps."""
    asked, runner, notes = runner, choose_runner(runner), list[str]()
    request = Request(
        settings.chains, settings.draws or 1000, int(settings.rng("stan").integers(2**31)), settings.threads
    )
    while True:
        try:
            names = ("inclusion", "included", "coefficient", "theta", *job.scalars, *job.vectors)
            draws = run_program(job.program, job.data, runner, request, names)
        except BuildError as error:
            if asked == "cmdstan":
                raise InputError(f"{error} runner='stanli' needs no installation.") from error
            runner, notes = "stanli", [f"{error} Stan ran through stanli."]
            continue
        result = _judge(job, draws, p, settings)
        if settings.draws or not result.doubts or request.draws >= _MOST_DRAWS:
            result.info |= {"runner": runner, "program": job.program, "notes": notes}
            return result
        needed = request.draws * max(2, 1.3 * (result.mcse.max() / settings.tolerance) ** 2)
        acceptance = 1 - (1 - request.acceptance) / (5 if result.info["divergences"] else 1)
        request = request._replace(draws=min(int(needed), _MOST_DRAWS), acceptance=acceptance, warmup=1000)


def _judge(job: StanJob, columns: dict[str, Array], p: int, settings: Settings) -> Posterior:
    count = len(columns["divergent__"])
    inclusion, included, coefficient, theta = (
        columns[name].reshape(count, -1) for name in ("inclusion", "included", "coefficient", "theta")
    )
    scalars = {name: columns[name] for name in job.scalars} | {
        name: np.full(count, value) for name, value in job.constants.items()
    }
    for name in job.vectors:
        scalars |= {f"{name}_{k + 1}": own for k, own in enumerate(columns[name].reshape(count, -1).T)}
    draws = Draws.from_dense(included > 0.5, coefficient, settings.chains, job.columns, p, scalars)
    pip, mcse, mean = np.zeros((3, p))
    pip[job.columns] = np.where(job.data["delta"].all(axis=0), 1, np.clip(inclusion.mean(axis=0), 0, 1))
    mcse[job.columns] = inclusion.std(axis=0) / np.sqrt(effective_size(draws.by_chain(inclusion)))
    mean[job.columns] = (inclusion * theta).mean(axis=0)
    r_hat = rank_r_hat(draws.by_chain(np.column_stack([theta, *scalars.values()]))).max()
    divergences = int(columns["divergent__"].sum())
    result = Posterior(pip, mcse, mean, draws, info={"divergences": divergences, "r_hat": float(r_hat)})
    if not np.isfinite(inclusion).all():
        result.doubt("Stan could not evaluate the model probabilities at some draws.")
    if divergences:
        result.doubt(f"Stan had {divergences} divergent transitions, so its draws may be biased.")
    if r_hat > _LARGEST_R_HAT:
        result.doubt(f"Stan's R-hat is {r_hat:.3f}, above {_LARGEST_R_HAT}. Raise draws.")
    if mcse.max() > settings.tolerance:
        result.doubt(
            f"The Monte Carlo error of {{}} is up to {mcse.max():.3g}, above the tolerance of "
            f"{settings.tolerance}. Raise draws.",
            np.flatnonzero(mcse > settings.tolerance),
        )
    return result
