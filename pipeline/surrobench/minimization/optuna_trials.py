"""What the sampler knows of a study's trials: which have finished, and which parameters they have.

Each trial is read once, so that a new trial's cost does not depend on the number of earlier ones.
"""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from surrobench.minimization.optuna_values import constraints

# A user's change of a parameter lasts at least this many trials. After each shorter one, a change
# must last this much longer to be believed, since the parameter is probably conditional.
_SHORT_STREAK = 5
_MAX_DOUBT = 50
# A parameter that is not searched counts as fixed once so many trials have had the same value.
# Categories often agree by chance.
_TRIALS_TO_FIX_A_NUMBER = 2
_TRIALS_TO_FIX_A_CATEGORY = 12
# Abandoned trials pile up. So a reading looks at this many of the latest unfinished trials, and at
# as many of the older ones, in turns.
_UNFINISHED_PER_READING = 64


@dataclass
class _Streak:
    """The latest item of a sequence, and how often in a row it has come."""

    item: Any = None
    length: int = 0
    doubt: int = 0

    def add(self, item: Any) -> None:
        if item != self.item:
            if 0 < self.length < _SHORT_STREAK:
                self.doubt = min(self.doubt + _SHORT_STREAK, _MAX_DOUBT)
            self.item, self.length = item, 0
        self.length += 1

    @property
    def is_steady(self) -> bool:
        return self.length > self.doubt


class TrialLog:
    """Follows the trials of one study."""

    def __init__(self) -> None:
        # In the order in which they were seen to be finished.
        self.finished: list[FrozenTrial] = []
        self.latest_finished_number = -1
        self.has_complete_trial = False
        # The trials before the one with this number were not checked against some constraint.
        self.first_checked_number = 0
        self._numbers: list[int] = []
        # These three hold positions in the study's list of trials.
        self._unfinished: set[int] = set()
        self._watched: set[int] = set()
        self._in_turns: deque[int] = deque()
        # By a parameter's name. The item is None while the trials lack the parameter.
        self._distributions: dict[str, _Streak] = defaultdict(_Streak)
        self._values: dict[str, _Streak] = defaultdict(_Streak)
        self._constraint_names: set[str] = set()
        # For a constraint that has just been added, the numbers of the trials that have it.
        self._new_constraints: dict[str, list[int]] = {}

    def is_continued_by(self, trials: Sequence[FrozenTrial]) -> bool:
        """Return whether these trials begin with those that were read before."""
        size = len(self._numbers)
        return not size or (len(trials) >= size and trials[size - 1].number == self._numbers[-1])

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        """Take in what has finished since the last call, given all trials of the study."""
        new = range(len(self._numbers), len(trials))
        self._numbers += [trials[position].number for position in new]
        self._unfinished.update(new)
        self._in_turns.extend(new)
        n_turns = min(len(self._in_turns), _UNFINISHED_PER_READING)
        turns = [self._in_turns.popleft() for _ in range(n_turns)]
        for position in sorted(self._unfinished & {*turns, *self._watched, *new}):
            if trials[position].state.is_finished():
                self._unfinished.remove(position)
                self._add(trials[position])
        self._in_turns.extend(position for position in turns if position in self._unfinished)
        watched = sorted(self._unfinished & {*self._watched, *new})
        self._watched = set(watched[-_UNFINISHED_PER_READING:])

    def watch(self, number: int) -> None:
        """Have the next reading look at this trial, which is about to finish."""
        self._watched.add(bisect_left(self._numbers, number))

    def steady_distributions(self) -> dict[str, BaseDistribution]:
        """Return the parameters that the next trial will probably have, with their ranges."""
        if not self.has_complete_trial:
            return {}
        return {
            name: streak.item
            for name, streak in sorted(self._distributions.items())
            if streak.is_steady and streak.item is not None
        }

    def is_conditional(self, name: str) -> bool:
        """Return whether the parameter comes and goes, or its range does."""
        return name in self._distributions and self._distributions[name].doubt > 0

    def has_latest_value(self, name: str, value: Any) -> bool:
        return name in self._values and self._values[name].item == value

    def fixed_params(self, searched: Collection[str]) -> dict[str, Any]:
        """Return the other parameters that keep their value, with None for the dropped ones."""
        return {
            name: self._values[name].item
            for name in self._distributions
            if name not in searched and self._is_fixed(name)
        }

    def _is_fixed(self, name: str) -> bool:
        distribution = self._distributions[name].item
        if not self._distributions[name].is_steady:
            return False
        if distribution is None or distribution.single():
            return True
        if isinstance(distribution, CategoricalDistribution):
            return self._values[name].length >= _TRIALS_TO_FIX_A_CATEGORY
        return self._values[name].length >= _TRIALS_TO_FIX_A_NUMBER

    def _add(self, trial: FrozenTrial) -> None:
        self.finished.append(trial)
        is_complete = trial.state == TrialState.COMPLETE
        # A trial that finishes late may have begun before the user's last change.
        is_late = trial.number < self.latest_finished_number
        self.latest_finished_number = max(self.latest_finished_number, trial.number)
        self._note_constraints(trial, must_have_all=is_complete and not is_late)
        self.has_complete_trial |= is_complete
        names = set(trial.distributions)
        if is_late:
            names -= set(self._distributions)
        elif is_complete:
            # Any other trial may have ended before it asked for all of its parameters.
            names |= set(self._distributions)
        for name in names:
            self._distributions[name].add(trial.distributions.get(name))
            self._values[name].add(trial.params.get(name))

    def _note_constraints(self, trial: FrozenTrial, must_have_all: bool) -> None:
        """Notice a constraint that the user has added. One that comes and goes is conditional."""
        names = set(constraints(trial))
        if self.has_complete_trial:
            self._new_constraints |= {name: [] for name in names - self._constraint_names}
        self._constraint_names |= names
        for name, numbers in list(self._new_constraints.items()):
            if name in names:
                numbers.append(trial.number)
            elif must_have_all:
                del self._new_constraints[name]
            if len(numbers) == _SHORT_STREAK:
                self.first_checked_number = max(self.first_checked_number, min(numbers))
                del self._new_constraints[name]
