"""The reference posterior from Stan: list the models, run NUTS on their sum, and judge the run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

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

MOST_FREE = 12  # columns: every gradient sums over 2¹² models
_MOST_ENTRIES = 2**22  # in the arrays that one gradient touches
_LARGEST_R_HAT = 1.01  # the limit that Vehtari and others (2021) give with their rank-normalized R-hat

# Unless the user fixes the draws, a run that falls short is repeated. These are for each chain.
_FIRST_DRAWS = 1000
_MOST_DRAWS = 16_000
_SPARE_DRAWS = 1.3  # times those that the error seems to need, as it is itself an estimate
_LONGER_WARMUP = 1000
_FEWER_REJECTIONS = 5  # after divergences, Stan is to aim at so many times fewer, which shortens its steps

_BY_COLUMN = ("inclusion", "included", "coefficient", "theta")  # what every program writes for each column


@dataclass
class StanJob:
    """A program, its data, and how to read its draws."""

    program: str
    data: dict[str, Any]
    columns: Array  # the variables, in the program's order
    scalars: tuple[str, ...]  # to read from the draws
    constants: dict[str, float]  # scalars that the program takes as data
    vectors: tuple[str, ...] = ()  # read as the scalars name_1, name_2, …


class Models(NamedTuple):
    columns: Array  # those in play
    delta: Array  # (models, columns) of 0 and 1
    log_omega: Array  # each model's log prior weight


def list_models(selection: Selection, cost: int) -> Models:
    """Every model that the prior allows, or a refusal if they are too many. One takes ``cost`` entries of work."""
    most = min(2**MOST_FREE, max(_MOST_ENTRIES // cost, 1))
    if isinstance(selection, Grouped):
        return _models_of_terms(selection, most)
    free = int(selection.free.sum())
    if free > MOST_FREE or cost * 2**free > _MOST_ENTRIES:
        raise InputError(
            f"method='stan' sums over all 2^p models, and here takes at most {most.bit_length() - 1} free columns, not "
            f"{free}. Use method='gibbs'; `stanspike check` compares the two on a subset."
        )
    if selection.largest == 0:
        raise InputError("method='stan' needs at least one column that is not constant.")
    return _models_of_columns(selection)


def _models_of_terms(selection: Grouped, most: int) -> Models:
    listed = selection.terms.models(most)
    if listed is None:
        raise InputError(f"method='stan' sums over every model, and here takes at most {most}. Use method='gibbs'.")
    by_term, log_omega = listed
    delta = by_term.repeat(selection.terms.sizes, axis=1).astype(float)
    return Models(np.arange(len(selection.free)), delta, log_omega)


def _models_of_columns(selection: Selection) -> Models:
    free = np.flatnonzero(selection.free)
    bits = (np.arange(2 ** len(free))[:, None] >> np.arange(len(free))) & 1
    bits = bits[bits.sum(axis=1) + len(selection.always) <= selection.largest]
    if len(selection.beta):
        size = bits.sum(axis=1)
        log_omega = betaln(selection.beta[0] + size, selection.beta[1] + len(free) - size)
    else:
        log_omega = bits @ selection.log_odds[free]
    delta = np.column_stack([np.ones((len(bits), len(selection.always))), bits])
    return Models(np.append(selection.always, free), delta, log_omega)


def run_stan(job: StanJob, p: int, settings: Settings, runner: str = "auto") -> Posterior:
    """With ``draws=None``, a run that falls short is repeated, longer and with smaller steps."""
    chosen = choose_runner(runner)
    notes = []
    seed = int(settings.rng("stan").integers(2**31))
    request = Request(settings.chains, settings.draws or _FIRST_DRAWS, seed, settings.threads)
    names = (*_BY_COLUMN, *job.scalars, *job.vectors)
    while True:
        try:
            output = run_program(job.program, job.data, chosen, request, names)
        except BuildError as error:
            if runner == "cmdstan":
                raise InputError(f"{error} runner='stanli' needs no installation.") from error
            chosen = "stanli"
            notes.append(f"{error} Stan ran through stanli.")
            continue
        result = _read(job, output, p, settings.chains)
        _judge(result, output, settings.tolerance)
        if settings.draws or not result.doubts or request.draws >= _MOST_DRAWS:
            result.info |= {"runner": chosen, "program": job.program, "notes": notes}
            return result
        request = _second_try(request, result, settings.tolerance)


def _second_try(request: Request, result: Posterior, tolerance: float) -> Request:
    """The request to follow one whose ``result`` fell short: at least twice as long."""
    growth = max(2, _SPARE_DRAWS * (result.mcse.max() / tolerance) ** 2)
    rejection = 1 - request.acceptance
    if result.info["divergences"]:
        rejection /= _FEWER_REJECTIONS
    draws = min(int(request.draws * growth), _MOST_DRAWS)
    return request._replace(draws=draws, acceptance=1 - rejection, warmup=_LONGER_WARMUP)


def _scalars(job: StanJob, output: dict[str, Array]) -> dict[str, Array]:
    """The draws of everything but δ and θ."""
    count = len(output["divergent__"])
    scalars = {name: output[name] for name in job.scalars}
    for name, value in job.constants.items():
        scalars[name] = np.full(count, value)
    for name in job.vectors:
        for number, series in enumerate(output[name].reshape(count, -1).T, start=1):
            scalars[f"{name}_{number}"] = series
    return scalars


def _read(job: StanJob, output: dict[str, Array], p: int, chains: int) -> Posterior:
    """The posterior over all p variables, from the draws of those in play.

    At each draw of ``theta``, ``inclusion`` is P(δ_j = 1) given it, ``included`` a draw of δ, and ``coefficient``
    that of δθ.
    """
    count = len(output["divergent__"])
    inclusion, included, coefficient, theta = (output[name].reshape(count, -1) for name in _BY_COLUMN)
    scalars = _scalars(job, output)
    draws = Draws.from_dense(included > 0.5, coefficient, chains, job.columns, p, scalars)
    pip, mcse, mean = np.zeros((3, p))
    in_every_model = job.data["delta"].all(axis=0)
    pip[job.columns] = np.where(in_every_model, 1, np.clip(inclusion.mean(axis=0), 0, 1))
    mcse[job.columns] = inclusion.std(axis=0) / np.sqrt(effective_size(draws.by_chain(inclusion)))
    mean[job.columns] = (inclusion * theta).mean(axis=0)
    r_hat = rank_r_hat(draws.by_chain(np.column_stack([theta, *scalars.values()]))).max()
    info = {"divergences": int(output["divergent__"].sum()), "r_hat": float(r_hat)}
    return Posterior(pip, mcse, mean, draws, info=info)


def _judge(result: Posterior, output: dict[str, Array], tolerance: float) -> None:
    """Add a doubt for each sign that the run cannot be relied on."""
    if not np.isfinite(output["inclusion"]).all():
        result.doubt("Stan could not evaluate the model probabilities at some draws.")
    if result.info["divergences"]:
        result.doubt(f"Stan had {result.info['divergences']} divergent transitions, so its draws may be biased.")
    if result.info["r_hat"] > _LARGEST_R_HAT:
        result.doubt(f"Stan's R-hat is {result.info['r_hat']:.3f}, above {_LARGEST_R_HAT}. Raise draws.")
    if result.mcse.max() > tolerance:
        result.doubt(
            f"The Monte Carlo error of {{}} is up to {result.mcse.max():.3g}, above the tolerance of "
            f"{tolerance}. Raise draws.",
            np.flatnonzero(result.mcse > tolerance),
        )
