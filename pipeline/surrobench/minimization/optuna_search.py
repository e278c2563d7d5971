"""One process's search on an Optuna study, for one set of parameters.

The study's trials are the only shared state. This search books every finished trial in its record,
whoever proposed it, so the searches of several processes train the same model. Nothing else is
stored: a new process starts from the best trials, and so does a search on changed parameters.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from surrobench.arrays import Floats
from surrobench.errors import warn
from surrobench.minimization.driver import Driver
from surrobench.minimization.optuna_space import UnitBox
from surrobench.minimization.optuna_trials import TrialLog
from surrobench.minimization.optuna_values import TrialValues, violation
from surrobench.minimization.point_record import Point, PointRecord, Status
from surrobench.minimization.settings import SearchSettings
from surrobench.minimization.start import warm_start
from surrobench.optimizers.definition import Optimizer, Start, start_in_box
from surrobench.optimizers.lattice import Lattice

_INITIAL_STEP = 0.25
# After this many proposals that repeat a trial, a random point is taken.
_MAX_REPEATS = 30
# Another process's running trial may be repeated once this many later ones have begun, since it
# has probably been abandoned.
_RECENT_TRIALS = 32
# A study has no end at which to count, and its first few fits say little.
_FEW_FAILED_FITS = 4

_Key = tuple[Any, ...]


class StudySearch:
    """Searches the parameters in `box`, while those in `fixed` keep their values.

    `log` has the study's growing list of finished trials. `sign` is 1 for a study that minimizes,
    and −1 for one that maximizes.
    """

    def __init__(
        self,
        box: UnitBox,
        fixed: dict[str, Any],
        log: TrialLog,
        sign: int,
        optimizer: Optimizer,
        seed: int,
        noisy: bool,
    ) -> None:
        self.box = box
        self.fixed = fixed
        self.first_checked_number = log.first_checked_number
        self._finished = log.finished
        self._n_read = 0
        self._may_repeat = noisy
        self._is_exhausted = False
        self._rng = np.random.default_rng(seed)
        # What was proposed for each unfinished trial, by the trial's number.
        self._proposed: dict[int, Point] = {}
        self._awaited: dict[_Key, Point] = {}
        self._value_by_params: dict[_Key, float] = {}

        usable = [(trial, x) for trial in log.finished if (x := self._point_of(trial)) is not None]
        self._values = TrialValues(sign)
        for trial, _ in usable:
            self._values.add(trial)
        start = self._start(usable, sign)
        lattice = Lattice(start, box.spacing_at, box.round) if box.spacing.any() else None
        self._record = PointRecord()
        settings = SearchSettings(optimizer, start, seed, noisy, lattice=lattice)
        self._driver = Driver(settings, self._record)
        self._has_warned_of_fits = False
        self._book_new_trials()

    def catch_up(self) -> bool:
        """Book the trials that have finished. Return False if a new search must take over.

        Until a trial is feasible, the values are violations, which do not compare with later ones.
        """
        were_violations = self._values.are_violations
        for trial in self._finished[self._n_read :]:
            if self._point_of(trial) is not None:
                self._values.add(trial)
        if were_violations and not self._values.are_violations:
            return False
        self._book_new_trials()
        return True

    def propose(self, number: int, trials: Sequence[FrozenTrial]) -> dict[str, Any]:
        """Return the parameters of the trial with this number, given all trials of the study."""
        self._warn_of_failed_fits()
        running = {
            self._key(trial.params)
            for trial in trials[-_RECENT_TRIALS:]
            if trial.state == TrialState.RUNNING and trial.number not in self._proposed
        }
        # Known values would only fill the archive, and make each trial dearer than the last.
        for _ in range(0 if self._is_exhausted and not self._may_repeat else _MAX_REPEATS):
            point = self._driver.ask()
            self._drop_settled_points()
            params = self.box.to_params(point.x)
            key = self._key(params)
            if key in running or key in self._awaited:
                self._record.give_up(point)
            elif key in self._value_by_params and not self._may_repeat:
                # Discrete parameters often lead back to a trial, whose value is known.
                self._record.tell(point, self._value_by_params[key])
            else:
                self._proposed[number] = self._awaited[key] = point
                return params
        return self._untried_params(running.union(self._awaited))

    def _drop_settled_points(self) -> None:
        """Stop looking at points that are told or given up. A late value is booked even so."""
        self._awaited = {
            key: point for key, point in self._awaited.items() if point.status is Status.ASKED
        }
        # A study has no budget that they would count against.
        untold = self._record.untold
        untold[:] = [point for point in untold if point.status is Status.ASKED]

    def _warn_of_failed_fits(self) -> None:
        log = self._driver.search.fit_log
        if not self._has_warned_of_fits and log.failures > max(log.fits / 2, _FEW_FAILED_FITS):
            self._has_warned_of_fits = True
            warn(
                f"{log.failures} of {log.fits} fits of the surrogate failed, and there the search "
                f"did without it; the first error: {log.first_error}"
            )

    def _book_new_trials(self) -> None:
        for trial in self._finished[self._n_read :]:
            x = self._point_of(trial)
            value = self._values.of(trial)
            proposed = self._proposed.pop(trial.number, None)
            if proposed is not None and self._agrees(trial, proposed):
                self._record.tell(proposed, value)
            else:
                # An enqueued parameter may have taken the place of the proposed one.
                if proposed is not None:
                    self._record.give_up(proposed)
                if x is not None:
                    self._record.add(x, value)
            if x is not None:
                self._value_by_params[self._key(trial.params)] = value
                # With other parameters besides, the same point can give another value.
                self._may_repeat |= any(
                    name not in self.box.distributions and name not in self.fixed
                    for name in trial.params
                )
        self._n_read = len(self._finished)

    def _point_of(self, trial: FrozenTrial) -> Floats | None:
        """Return a trial's point, or None if its value is not one of the present objective."""
        if trial.number < self.first_checked_number or not _has_params(trial, self.fixed):
            return None
        return self.box.to_point(trial.params)

    def _agrees(self, trial: FrozenTrial, point: Point) -> bool:
        return _has_params(trial, self.box.to_params(point.x) | self.fixed)

    def _key(self, params: dict[str, Any]) -> _Key:
        return tuple(params.get(name) for name in self.box.distributions)

    def _untried_params(self, running: set[_Key]) -> dict[str, Any]:
        """In a small discrete space, every point may have been tried. One is then repeated."""
        for point in self._rng.random((_MAX_REPEATS**2, self.box.dimension)):
            params = self.box.to_params(point)
            key = self._key(params)
            self._is_exhausted = key in running or key in self._value_by_params
            if not self._is_exhausted:
                break
        return params

    def _start(self, usable: list[tuple[FrozenTrial, Floats]], sign: int) -> Start:
        """Start at the best trial, with small steps only if the present ranges were searched."""
        box = self.box
        start = start_in_box(0, 1, box.dimension, _INITIAL_STEP, bounds=(0, 1))
        x = np.reshape([x for _, x in usable], (-1, box.dimension))
        f = np.array([self._values.of(trial) for trial, _ in usable])
        if np.isfinite(f).sum() < 2:
            return replace(start, first=self._best_guess(sign))
        # Trials that have gathered at a former bound would keep the search there.
        ranges = box.distributions.items()
        is_present = [all(trial.distributions[n] == d for n, d in ranges) for trial, _ in usable]
        steps = warm_start(start, x[is_present], f[is_present], box.spacing / 2).first_steps
        return replace(warm_start(start, x, f), first_steps=steps)

    def _best_guess(self, sign: int) -> Floats:
        """Return the point nearest to the best trial from before the parameters were changed."""
        complete = [trial for trial in self._finished if trial.state == TrialState.COMPLETE]
        # The first trial is a random one, and no better a start than the centre.
        if len(complete) < 2:
            return self.box.nearest_point({})
        best = min(complete, key=lambda trial: (violation(trial), sign * (trial.value or 0)))
        return self.box.nearest_point(best.params)


def _has_params(trial: FrozenTrial, params: dict[str, Any]) -> bool:
    """Return whether the trial has these values, where None stands for a parameter that it lacks.

    A trial that failed or was pruned may have ended before it asked for all parameters.
    """
    is_complete = trial.state == TrialState.COMPLETE
    return all(
        trial.params.get(name, None if is_complete else value) == value
        for name, value in params.items()
    )
