"""Run any sampler: warm-up, batches on threads, the stopping rule, progress and Ctrl-C.

A kernel is fixed within a batch, and all chains finish a batch before anything is decided, so the result does not
depend on the number of threads. Tuning happens in warm-up and again whenever the run has doubled in length.

The stopping rule is the fixed-width rule on batch means. Its lengths and margin are tuned, not derived.
The ``accuracy`` benchmark compares the errors that its runs report with their true ones.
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

#: The default budget of steps for each chain. A step is about a third of a microsecond; dearer work counts as several.
MAX_STEPS = 100_000_000
#: A dear warm-up raises the default budget to so many times its own cost, but no further than the second.
_WARM_UPS_IN_BUDGET = 12
_LARGEST_BUDGET = 4 * MAX_STEPS
_STEPS_A_CALL = 500_000  # several cheap batches are run at once, up to this

_WARM_UP = (32, 32, 64, 128)  # iterations in each round, at the default tolerance
_WARM_UP_DRAWS = 8  # in each round; tuning reads only the last few
#: For a loose tolerance and few columns, as at a graph's nodes, where more rounds cost more in Python than they save.
_BRIEF_WARM_UP = (16, 24)
_BRIEF_BREVITY = 0.4  # a tolerance above 0.025
_BRIEF_COLUMNS = 1000

_DRAWS_PER_BATCH = 64  # at the default tolerance
_FEWEST_BATCHES = 8  # of each chain, before their spread is taken for the error
#: Stopping when an estimated error first dips below a line favours underestimates, so the line is drawn lower.
_MARGIN = 0.75

_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def run_chains(sampler: Sampler, settings: Settings) -> Posterior:
    """Sample until the tolerance is met, the budget is spent, ``settings.draws`` are drawn or the user interrupts."""
    with announcing_compilation() if is_shown(settings.progress) else nullcontext():
        run = _Run(sampler, settings)
        result = run.complete()
    for sentence in sampler.doubts(run.chains):
        result.doubt(sentence)
    result.info["steps"] = int(run.steps)
    return result


def _warm_up_rounds(sampler: Sampler, brevity: float, at_least: int) -> list[int]:
    """The iterations between tunings. Rounds of doubling length are added until there are ``at_least`` so many."""
    is_cheap = sampler.runs_ahead and sampler.p <= _BRIEF_COLUMNS
    if is_cheap and brevity < _BRIEF_BREVITY:
        rounds = list(_BRIEF_WARM_UP)
    else:
        rounds = [int(iterations * brevity) for iterations in _WARM_UP]
    while sum(rounds) < at_least:
        rounds.append(2 * rounds[-1])
    return rounds


class _Run:
    """The chains of one sampler, with what they have drawn and spent."""

    def __init__(self, sampler: Sampler, settings: Settings) -> None:
        self.sampler = sampler
        self.settings = settings
        self.chains = [sampler.start(index, settings.rng("chain", index)) for index in range(settings.chains)]
        self.record = Record(sampler, settings.chains)
        self.latest: list[Batch] = []  # one from each chain
        self.steps = 0.0  # that a chain has spent, on average
        self.pace = 0.0  # steps in an iteration, lately
        self.stop = np.zeros(1, dtype=np.int64)
        # Chains stay off the main thread even when there is one worker, which leaves it free to hear Ctrl-C.
        self.pool = None
        if settings.task is None:
            self.pool = ThreadPoolExecutor(min(settings.threads, settings.chains))
        self.bar = None
        if settings.progress:
            self.bar = progress_bar(settings.progress, "Warming up", 100, bar_format=_BAR_FORMAT)

    def complete(self) -> Posterior:
        """Run to the end. Ctrl-C gives the draws so far, unless the run is one task of many."""
        try:
            if self.settings.draws is None:
                return self.until_converged()
            return self.fixed(self.settings.draws)
        except KeyboardInterrupt:
            self.close()
            if self.settings.task is not None or not self.latest:
                raise
            return self.interrupted()
        finally:
            self.close()

    def close(self) -> None:
        """Stop the kernels, and wait for their threads."""
        self.stop[0] = 1
        if self.pool is not None:
            self.pool.shutdown(cancel_futures=True)
        if self.bar is not None:
            self.bar.close()

    def advance(self, draws: int, thin: int, warming: bool, batches: int = 1) -> list[Batch]:
        """Take every chain through one plan, and count the cost."""
        plan = Plan(draws, thin, warming, self.stop, batches)
        each = map if self.pool is None else self.pool.map
        self.latest = list(each(lambda chain: self.sampler.advance(chain, plan), self.chains))
        steps = sum(batch.steps for batch in self.latest) / len(self.latest)
        self.steps += steps
        self.pace = steps / (draws * thin * batches)
        return self.latest

    def show(self, done: float, stage: str) -> None:
        """Move the bar to the share ``done``, but never back."""
        if self.bar is not None:
            self.bar.set_description_str(stage, refresh=False)
            self.bar.update(max(0, int(100 * min(done, 1)) - self.bar.n))

    def warm_up(self, at_least: int = 0) -> None:
        """Rounds of sampling and tuning, whose draws are not kept. They end early once half the budget is gone."""
        allowance = (self.settings.max_steps or _LARGEST_BUDGET) / 2
        for iterations in _warm_up_rounds(self.sampler, self.settings.brevity, at_least):
            batches = self.advance(_WARM_UP_DRAWS, iterations // _WARM_UP_DRAWS, warming=True)
            promise = sum(batch.promise for batch in batches[1:]) + batches[0].promise
            pip = np.concatenate([batch.pip for batch in batches])
            self.sampler.tune(self.chains, Lesson(pip, promise / len(batches)))
            self.show(0, "Warming up")
            if self.steps > allowance:
                break

    def fixed(self, draws: int) -> Posterior:
        """Keep so many ``draws`` of each chain, after a warm-up at least a quarter as long."""
        thin = self.sampler.thin
        self.warm_up(at_least=draws * thin // 4)
        batches = min(MOST_BATCHES, draws)
        edges = np.linspace(0, draws, batches + 1).astype(int)
        for count in np.diff(edges).tolist():
            self.record.add(self.advance(count, thin, warming=False), count * thin)
            self.show(len(self.record) / batches, "Sampling")
        result = self.record.posterior(self.settings.tolerance)
        if result.doubts:
            result.doubt("Raise draws, or leave it at None to sample until the tolerance is met.")
        return result

    def until_converged(self) -> Posterior:
        """Add batches until the errors are within the tolerance and nothing is in doubt, or the budget is spent."""
        self.warm_up()
        budget = self._budget()
        record = self.record
        draws = 2 * int(_DRAWS_PER_BATCH * self.settings.brevity / 2)  # even, so that a batch can be thinned
        thin = 1
        # The default budget never cuts a run too short to be judged. The user's own may.
        fewest = 2 if self.settings.max_steps else _FEWEST_BATCHES
        wanted = _FEWEST_BATCHES
        while self.steps < budget or len(record) < fewest:
            if len(record) == MOST_BATCHES:
                self._merge_and_tune()
                thin *= 2
            batches = self._batches_at_once(wanted, draws * thin, budget)
            record.add(self.advance(draws, thin, warming=False, batches=batches), draws * thin)
            done, wanted = self._outlook()
            if done >= 1:
                result = record.posterior(self.settings.tolerance)
                if not result.doubts:
                    return result
            self.show(max(min(done, 0.99), self.steps / budget), "Sampling")
        return self._spent(budget)

    def _budget(self) -> int:
        """The steps that a chain may take in all, given the cost of its warm-up."""
        if self.settings.max_steps:
            return self.settings.max_steps
        return int(min(max(MAX_STEPS, _WARM_UPS_IN_BUDGET * self.steps), _LARGEST_BUDGET))

    def _merge_and_tune(self) -> None:
        """Make room in a full record, and turn the sampler to the variables whose errors keep the run going."""
        errors = self.record.errors.mcse
        self.record.halve()
        self.sampler.tune(self.chains, Lesson(self.record.chain_means(), np.zeros(self.sampler.p), errors))

    def _batches_at_once(self, wanted: int, iterations: int, budget: int) -> int:
        """How many of the ``wanted`` batches, of so many ``iterations``, to run before looking at the errors again."""
        if not self.sampler.runs_ahead:
            return 1
        affordable = min(_STEPS_A_CALL, budget - self.steps) / max(self.pace * iterations, 1)
        room = MOST_BATCHES - len(self.record)
        return max(int(min(wanted, room, affordable)), 1)

    def _outlook(self) -> tuple[float, int]:
        """The share of the run that seems to be done, and how many batches to ask for next."""
        batches = len(self.record)
        if batches < _FEWEST_BATCHES:
            return batches / MOST_BATCHES / 10, _FEWEST_BATCHES - batches  # a token share, to move the bar
        largest_error = max(self.record.errors.mcse.max(), 1e-12)
        done = (_MARGIN * self.settings.tolerance / largest_error) ** 2  # errors fall with the root of the length
        remaining = batches * (1 / done - 1)
        return done, int(remaining / 2)

    def _spent(self, budget: int) -> Posterior:
        """The result of a run that its budget ended."""
        result = self.record.posterior(self.settings.tolerance)
        if len(self.record) < _FEWEST_BATCHES - 1:  # merging a full record leaves one fewer, and that run is long
            result.doubt("The run was too short to judge convergence.")
        if result.doubts:
            result.doubt(
                f"The budget of {budget:,} steps a chain is spent. Raise max_steps or tolerance, "
                "or use a sparser prior."
            )
        return result

    def interrupted(self) -> Posterior:
        """The draws so far or, if none has been kept yet, those of the last round of warm-up."""
        stage = ""
        if len(self.record) == 0:
            stage = " during warm-up"
            self.record.add(self.latest, len(self.latest[0].draws.sizes))
        result = self.record.posterior(self.settings.tolerance)
        result.finished = False
        result.doubts.insert(0, (f"The run was interrupted{stage}; these are its draws so far.", np.empty(0, int)))
        return result
