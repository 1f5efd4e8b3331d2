"""Run a Stan program through CmdStan or stanli, and return its draws in one form."""

import hashlib
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...runtime.compiled import Array
from ...runtime.errors import InputError, check_choice
from ...runtime.files import atomic_write
from ...runtime.folders import first_writable, user_caches
from ...runtime.quiet import muted

#: Chains start within this of 0. The programs' parameters are centred and scaled, so that is near the mode.
_START_RADIUS = 0.5
_LONGEST_CAUSE = 200  # characters of the compiler's output, in an error


class Request(NamedTuple):
    """The settings of one run of NUTS."""

    chains: int
    draws: int  # of each chain
    seed: int
    threads: int
    acceptance: float = 0.9  # Stan's adapt_delta
    warmup: int = 600


def program_path(name: str) -> Path:
    """The programs lie inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "stan"
    if not folder.is_dir():
        folder = package.parent / "stan"
    return folder / f"{name}.stan"


def cmdstan_problem() -> str | None:
    """Why CmdStan cannot be used here, or None if it can."""
    import cmdstanpy

    try:
        cmdstanpy.cmdstan_path()
    except ValueError as error:
        return str(error)
    version = cmdstanpy.cmdstan_version()
    needed = (2, 26) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if version is not None and version[:2] < needed:
        return f"cmdstanpy {cmdstanpy.__version__} needs CmdStan {needed[0]}.{needed[1]} or later."
    return None


class BuildError(Exception):
    """CmdStan is here, but cannot compile."""


def choose_runner(runner: str) -> str:
    """The runner to use. ``"auto"`` is CmdStan where it is installed, and otherwise stanli."""
    check_choice("runner", runner, ("auto", "cmdstan", "stanli"))
    if runner == "stanli":
        return runner
    problem = cmdstan_problem()
    if problem and runner == "cmdstan":
        raise InputError(f"runner='cmdstan' cannot be used: {problem} runner='stanli' needs no installation.")
    return "stanli" if problem else "cmdstan"


def cached_source(program: Path, toolchain: str) -> Path:
    """A copy of the program in the user's cache, since CmdStan compiles beside it and the package may be read-only."""
    code = program.read_bytes()
    name = hashlib.sha256(code + toolchain.encode()).hexdigest()[:16]
    folder = first_writable(cache / name for cache in user_caches())
    if folder is None:
        raise OSError("neither the user's cache nor the temporary folder can be written")
    copy = folder / program.name
    if not copy.exists():  # rewriting it would look like a change, and recompile
        with atomic_write(copy) as stream:
            stream.write(code)
    return copy


def _build(name: str) -> Any:
    """The compiled program. A lock keeps other threads and processes from building it, or running half of it."""
    import cmdstanpy
    from filelock import FileLock

    try:
        with muted("cmdstanpy"):
            source = cached_source(program_path(name), f"{cmdstanpy.cmdstan_path()} {cmdstanpy.cmdstan_version()}")
            with FileLock(source.with_suffix(".lock")):
                return cmdstanpy.CmdStanModel(stan_file=source)
    except (ValueError, RuntimeError, OSError) as error:
        cause = _cause(error)[:_LONGEST_CAUSE]
        raise BuildError(f"The CmdStan at {cmdstanpy.cmdstan_path()} cannot compile ({cause}).") from error


def _cause(error: Exception) -> str:
    """The line of a failed build that says most: the first that make marks as fatal, or else the last."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    for line in lines:
        if "***" in line:
            return line
    return lines[-1] if lines else repr(error)


def sample_cmdstan(
    model: Any, data: dict[str, Any], request: Request, names: Iterable[str], inits: Any = _START_RADIUS
) -> dict[str, Array]:
    """Run a compiled ``CmdStanModel``."""
    with muted("cmdstanpy"), tempfile.TemporaryDirectory() as folder:  # divergences reach the user through the verdict
        fit = model.sample(
            data=data,
            chains=request.chains,
            parallel_chains=request.threads,
            seed=request.seed,
            iter_warmup=request.warmup,
            iter_sampling=request.draws,
            inits=inits,
            sig_figs=12,
            adapt_delta=request.acceptance,
            output_dir=folder,
            show_progress=False,
        )
        columns = {name: fit.stan_variable(name) for name in names}
        columns["divergent__"] = fit.method_variables()["divergent__"].T.ravel()
    return columns


def run_program(
    name: str, data: dict[str, Any], runner: str, request: Request, names: Iterable[str]
) -> dict[str, Array]:
    """The named variables and ``divergent__``, each with one row a draw, chain after chain."""
    if runner == "cmdstan":
        return sample_cmdstan(_build(name), data, request, names)
    return _sample_stanli(name, data, request, names)


def _sample_stanli(name: str, data: dict[str, Any], request: Request, names: Iterable[str]) -> dict[str, Array]:
    import stanli

    model = stanli.Model(stan_file=str(program_path(name)), data=data)
    fit = model.sample(
        chains=request.chains,
        seed=request.seed,
        warmup=request.warmup,
        samples=request.draws,
        delta=request.acceptance,
        init_radius=_START_RADIUS,
        parallel_chains=request.threads,
        refresh=0,
    )
    return {name: np.asarray(fit[name]) for name in (*names, "divergent__")}
