"""Run any sampler: warm-up, batches on threads, the stopping rule, progress and Ctrl-C.

A kernel is fixed within a batch, and all chains finish a batch before anything is decided, so the result does not
depend on the number of threads. Tuning happens in warm-up and again whenever the run has doubled in length.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np

from ..core.draws import Posterior
from ..runtime.compiled import announcing_compilation
from ..runtime.settings import Settings
from ..runtime.threads import is_shown, progress_bar
from .protocol import Batch, Lesson, Plan, Sampler
from .record import MOST_BATCHES, Record

#: The default budget of steps for each chain, which a dear warm-up raises up to fourfold. A step is about a third of a
#: microsecond; dearer work counts as several.
MAX_STEPS = 100_000_000
_STEPS_A_CALL = 500_000  # several cheap batches are run at once, up to this
_WARM_UP = (32, 32, 64, 128)  # iterations in each round
_BRIEF_WARM_UP = (16, 24)  # for a loose tolerance and few columns, where more tuning would cost more than it saves
_DRAWS_PER_BATCH = 64
_FEWEST_BATCHES = 8
#: Stopping when an estimated error first dips below a line favours underestimates, so the line is drawn lower.
_MARGIN = 0.75


class _Run:
    def __init__(self, sampler: Sampler, settings: Settings) -> None:
        self.sampler, self.settings = sampler, settings
        self.budget = settings.max_steps or MAX_STEPS
        self.chains = [sampler.start(index, settings.rng("chain", index)) for index in range(settings.chains)]
        self.record = Record(sampler, settings.chains)
        self.latest: list[Batch] = []
        self.steps = self.pace = 0.0  # so far, and lately in an iteration
        self.stop = np.zeros(1, dtype=np.int64)
        # Chains stay off the main thread even when there is one worker, which leaves it free to hear Ctrl-C.
        self.pool = ThreadPoolExecutor(min(settings.threads, settings.chains)) if settings.task is None else None
        self.bar = (
            progress_bar(
                settings.progress, "Warming up", 100, bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            )
            if settings.progress
            else None
        )

    def close(self) -> None:
        self.stop[0] = 1
        if self.pool is not None:
            self.pool.shutdown(cancel_futures=True)
        if self.bar is not None:
            self.bar.close()

    def advance(self, draws: int, thin: int, warming: bool, batches: int = 1) -> list[Batch]:
        plan = Plan(draws, thin, warming, self.stop, batches)
        each = map if self.pool is None else self.pool.map
        self.latest = list(each(lambda chain: self.sampler.advance(chain, plan), self.chains))
        steps = sum(batch.steps for batch in self.latest) / len(self.latest)
        self.steps, self.pace = self.steps + steps, steps / (draws * thin * batches)
        return self.latest

    def show(self, done: float, stage: str) -> None:
        if self.bar is not None:
            self.bar.set_description_str(stage, refresh=False)
            self.bar.update(max(0, int(100 * min(done, 1)) - self.bar.n))

    def warm_up(self, at_least: int = 0) -> None:
        brevity = self.settings.brevity
        rounds = [int(iterations * brevity) for iterations in _WARM_UP]
        if brevity < 0.4 and self.sampler.runs_ahead and self.sampler.p <= 1000:
            rounds = list(_BRIEF_WARM_UP)
        while sum(rounds) < at_least:
            rounds.append(2 * rounds[-1])
        for iterations in rounds:
            batches = self.advance(8, iterations // 8, warming=True)
            promise = sum(batch.promise for batch in batches[1:]) + batches[0].promise
            pip = np.concatenate([batch.pip for batch in batches])
            self.sampler.tune(self.chains, Lesson(pip, promise / len(batches)))
            self.show(0, "Warming up")
            if self.steps > (self.settings.max_steps or 4 * MAX_STEPS) / 2:
                break
        self.budget = self.settings.max_steps or int(min(max(MAX_STEPS, 12 * self.steps), 4 * MAX_STEPS))

    def fixed(self, draws: int) -> Posterior:
        thin = self.sampler.thin
        self.warm_up(draws * thin // 4)
        edges = np.linspace(0, draws, min(MOST_BATCHES, draws) + 1).astype(int)
        for count in np.diff(edges).tolist():
            self.record.add(self.advance(count, thin, warming=False), count * thin)
            self.show(len(self.record) / (len(edges) - 1), "Sampling")
        result = self.record.posterior(self.settings.tolerance)
        if result.doubts:
            result.doubt("Raise draws, or leave it at None to sample until the tolerance is met.")
        return result

    def until_converged(self) -> Posterior:
        self.warm_up()
        record, tolerance, thin = self.record, self.settings.tolerance, 1
        draws = 2 * int(_DRAWS_PER_BATCH * self.settings.brevity / 2)
        wanted = _FEWEST_BATCHES
        while self.steps < self.budget or len(record) < (2 if self.settings.max_steps else _FEWEST_BATCHES):
            if len(record) == MOST_BATCHES:
                errors = record.errors[1]
                record.halve()
                thin *= 2
                self.sampler.tune(self.chains, Lesson(record.chain_means(), np.zeros(self.sampler.p), errors))
            affordable = min(_STEPS_A_CALL, self.budget - self.steps) / max(self.pace * draws * thin, 1)
            batches = max(int(min(wanted, MOST_BATCHES - len(record), affordable * self.sampler.runs_ahead)), 1)
            record.add(self.advance(draws, thin, False, batches), draws * thin)
            done, wanted = len(record) / MOST_BATCHES / 10, _FEWEST_BATCHES - len(record)
            if len(record) >= _FEWEST_BATCHES:
                done = (_MARGIN * tolerance / max(record.errors[1].max(), 1e-12)) ** 2
                wanted = int(len(record) * (1 / done - 1) / 2)  # half of what seems to remain
                if done >= 1 and not (result := record.posterior(tolerance)).doubts:
                    return result
            self.show(max(min(done, 0.99), self.steps / self.budget), "Sampling")
        result = record.posterior(tolerance)
        if len(record) < _FEWEST_BATCHES - 1:
            result.doubt("The run was too short to judge convergence.")
        if result.doubts:
            result.doubt(
                f"The budget of {self.budget:,} steps a chain is spent. Raise max_steps or tolerance, "
                "or use a sparser prior."
            )
        return result

    def interrupted(self) -> Posterior:
        warming = len(self.record) == 0
        if warming:
            self.record.add(self.latest, len(self.latest[0].draws.sizes))
        result = self.record.posterior(self.settings.tolerance)
        result.finished = False
        stage = " during warm-up" if warming else ""
        result.doubts.insert(0, (f"The run was interrupted{stage}; these are its draws so far.", np.empty(0, int)))
        return result


def run_chains(sampler: Sampler, settings: Settings) -> Posterior:
    """Sample until the tolerance is met, the budget is spent, ``settings.draws`` are drawn or the user interrupts."""
    with announcing_compilation() if is_shown(settings.progress) else nullcontext():
        return _complete(_Run(sampler, settings))


def _complete(run: _Run) -> Posterior:
    sampler, settings = run.sampler, run.settings
    try:
        result = run.until_converged() if settings.draws is None else run.fixed(settings.draws)
    except KeyboardInterrupt:
        run.close()
        if settings.task is not None or not run.latest:
            raise
        result = run.interrupted()
    finally:
        run.close()
    for sentence in sampler.doubts(run.chains):
        result.doubt(sentence)
    result.info["steps"] = int(run.steps)
    return result
