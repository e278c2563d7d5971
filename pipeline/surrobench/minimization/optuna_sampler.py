"""`OptunaSampler`: the search of `minimize`, as a sampler for Optuna."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from surrobench.config.search import choose_optimizer
from surrobench.errors import UserError, check_flag, check_integer, warn
from surrobench.minimization.settings import picklable
from surrobench.problems.objective import MAX_DIMENSION
from surrobench.seeds import seed_for

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    from surrobench.minimization.optuna_search import StudySearch
    from surrobench.minimization.optuna_space import UnitBox
    from surrobench.minimization.optuna_trials import TrialLog

    _HAS_OPTUNA = True
except ImportError:
    # The class must exist even so, since `from surrobench import *` and `help` look it up.
    BaseSampler = object  # type: ignore[assignment, misc]
    _HAS_OPTUNA = False

_SEED_BITS = 32
# Beyond this many studies, the search that has been idle the longest is dropped.
_MAX_SEARCHES = 32


@dataclass
class _Followed:
    """What the sampler keeps of one study."""

    log: TrialLog
    first_number: int
    """That of the first trial which this sampler has served."""
    trials: list[FrozenTrial] = field(default_factory=list)
    read_for: tuple[int, datetime | None] | None = None
    """The number and the start of the trial for which `trials` was read."""
    search: StudySearch | None = None
    held_back: dict[int, dict[str, Any]] = field(default_factory=dict)
    """The proposals that `sample_independent` hands out, by the trial's number."""


class OptunaSampler(BaseSampler):
    """A sampler for Optuna that uses surrogate-assisted CMA-ES. It needs `pip install optuna`.

    It samples floats and integers, also logarithmic ones and those with a `step`. The first trial,
    categorical parameters and conditional ones are left to an independent sampler. It takes one
    objective, in either direction, and up to 200 parameters.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same trials, if they run one after another in one process.
    optimizer : str, optional
        As in `minimize`. The default is "auto", and with noise "trust_region".
    model : str, object or class, optional
        The optimizer's surrogate, as in `minimize`.
    noisy : bool, default=False
        Whether the same parameters can give different values. The search then averages the noise,
        and may repeat a trial.
    independent_sampler : optuna.samplers.BaseSampler, optional
        The sampler for all other parameters. The default samples at random.
    warn_independent_sampling : bool, default=True
        Whether to warn, once, when a parameter is left to that sampler after the first trials.

    Raises
    ------
    UserError
        If Optuna is not installed, or an argument is invalid.

    Notes
    -----
    Every finished trial trains the model: enqueued ones, those of other samplers, and those of
    other processes. A failed trial is one from which the search keeps away. A pruned trial's value
    is estimated from its last report. A trial that violates a constraint ranks behind the latest
    feasible ones, by its violation.

    The sampler stores nothing in the study. In a new process it goes on from the best trials, as it
    does when a parameter is added, fixed or dropped, or gets another range, and when a constraint
    is added.

    Examples
    --------
    >>> import optuna
    >>> import surrobench
    >>> def objective(trial):
    ...     rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    ...     layers = trial.suggest_int("layers", 1, 9)
    ...     return (rate - 0.1) ** 2 + (layers - 3) ** 2
    >>> study = optuna.create_study(sampler=surrobench.OptunaSampler(seed=1))
    >>> study.optimize(objective, n_trials=30)
    >>> study.best_params["layers"]
    3
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        optimizer: str | None = None,
        model: Any = None,
        noisy: bool = False,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
    ) -> None:
        if not _HAS_OPTUNA:
            raise UserError("OptunaSampler needs Optuna; run `pip install optuna`")
        self._seed = secrets.randbits(_SEED_BITS) if seed is None else seed
        check_integer("seed", self._seed, 0)
        check_flag("noisy", noisy)
        check_flag("warn_independent_sampling", warn_independent_sampling)
        if not isinstance(independent_sampler, BaseSampler | None):
            raise UserError(f"independent_sampler must be Optuna's, not {independent_sampler!r}")

        self._optimizer = choose_optimizer(optimizer, model, "trust_region" if noisy else "auto")
        self._noisy = noisy
        self._independent_sampler = independent_sampler
        self._should_warn = warn_independent_sampling
        self._lock = threading.Lock()
        self._searches: dict[tuple[str, datetime | None], _Followed] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A running search cannot be pickled. The copy goes on from the study's trials.
        optimizer = picklable(self._optimizer)
        return vars(self) | {"_lock": None, "_searches": {}, "_optimizer": optimizer}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        enqueued = trial.system_attrs.get("fixed_params", {})
        with self._lock:
            log = self._follow(study, trial).log
            return {
                name: each
                for name, each in log.steady_distributions().items()
                # To enqueue the same value again and again is a way to fix a parameter.
                if _is_searched(each)
                and not (name in enqueued and log.has_latest_value(name, enqueued[name]))
            }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        self._raise_error_if_multi_objective(study)
        searched: Any = {name: each for name, each in search_space.items() if _is_searched(each)}
        if not searched:
            return {}
        if len(searched) > MAX_DIMENSION:
            raise UserError(f"OptunaSampler takes up to {MAX_DIMENSION} parameters; fix some")

        with self._lock:
            followed = self._follow(study, trial)
            fixed = followed.log.fixed_params(searched)
            # An error ends a search's generator, so a search is put back only if it has none.
            search, followed.search = followed.search, None
            if not (
                search is not None
                and (search.box.distributions, search.fixed) == (searched, fixed)
                and search.first_checked_number == followed.log.first_checked_number
                and search.catch_up()
            ):
                sign = 1 if study.direction == StudyDirection.MINIMIZE else -1
                # Processes that were given the same seed must not propose the same points.
                seed = seed_for(self._seed, "search", trial.number)
                box, log = UnitBox(searched), followed.log
                search = StudySearch(box, fixed, log, sign, self._optimizer, seed, self._noisy)
            params = search.propose(trial.number, followed.trials)
            followed.search = search
            if followed.log.latest_finished_number < followed.first_number:
                # The trials may have been copied from a study in which a parameter had another
                # type or scale. Optuna fails a trial whose relative space is wrong in that way.
                followed.held_back[trial.number] = params
                return {}
            return params

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        self._raise_error_if_multi_objective(study)
        with self._lock:
            followed = self._follow(study, trial)
            value = followed.held_back.get(trial.number, {}).get(param_name)
            known = followed.log.steady_distributions()
            if value is not None and known.get(param_name) == param_distribution:
                return value
            if not _is_searched(param_distribution) or followed.log.is_conditional(param_name):
                self._warn_once(followed.log, param_name)
        sampler = self._independent_sampler
        if sampler is None:
            sampler = RandomSampler(seed_for(self._seed, trial.number, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def _follow(self, study: Study, trial: FrozenTrial) -> _Followed:
        """Return what is kept of the study, which is read once for each new trial."""
        read_for = (trial.number, trial.datetime_start)
        for (name, _), each in self._searches.items():
            if (name, each.read_for) == (study.study_name, read_for):
                return each
        trials = study.get_trials(deepcopy=False)
        # One sampler may serve several studies, which may even have the same name. With
        # HyperbandPruner, each bracket appears as a study of its own.
        key = (study.study_name, trials[0].datetime_start if trials else None)
        followed = self._searches.pop(key, None)
        if followed is None or not followed.log.is_continued_by(trials):
            followed = _Followed(TrialLog(), trial.number)
        followed.log.read(trials)
        followed.trials, followed.read_for = trials, read_for
        self._searches[key] = followed
        if len(self._searches) > _MAX_SEARCHES:
            del self._searches[next(iter(self._searches))]
        return followed

    def _warn_once(self, log: TrialLog, name: str) -> None:
        if not self._should_warn or not log.has_complete_trial:
            return
        self._should_warn = False
        warn(
            f"{name} is left to an independent sampler, as is any parameter that is categorical, "
            "or that comes and goes or keeps changing its range. Their effect is noise to the "
            "surrogate, so consider noisy=True; warn_independent_sampling=False ends this warning"
        )

    def reseed_rng(self) -> None:
        # Optuna's threads share this sampler and its one search, so only the other one needs it.
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            for (name, _), followed in self._searches.items():
                if name == study.study_name:
                    followed.log.watch(trial.number)
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)


def _is_searched(distribution: BaseDistribution) -> bool:
    return (
        isinstance(distribution, FloatDistribution | IntDistribution) and not distribution.single()
    )
