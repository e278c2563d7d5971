"""The one number to minimize for each finished trial, including pruned and infeasible ones."""

import math
from collections import deque
from statistics import median

from optuna.trial import FrozenTrial, TrialState

# An infeasible trial ranks behind this many of the latest feasible ones. A rank behind all earlier
# ones would put a cliff before the model that does not shrink as the search converges.
_RECENT_TRIALS = 5


class TrialValues:
    """`sign` is 1 for a study that minimizes, and −1 for one that maximizes."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        # These three are of the complete, feasible trials with a finite value.
        self._best: FrozenTrial | None = None
        self._worst: FrozenTrial | None = None
        self._recent_values: deque[float] = deque(maxlen=_RECENT_TRIALS)
        self._recent_violations: deque[float] = deque(maxlen=_RECENT_TRIALS)

    @property
    def are_violations(self) -> bool:
        """Whether the values are plain violations, as they are until a trial is feasible."""
        return self._best is None and bool(self._recent_violations)

    def add(self, trial: FrozenTrial) -> None:
        """Take note of a finished trial, by which the values of others may be judged."""
        value, excess = self._final(trial), violation(trial)
        if 0 < excess < math.inf:
            self._recent_violations.append(excess)
        if excess > 0 or not math.isfinite(value):
            return
        self._recent_values.append(value)
        if self._best is None or value < self._final(self._best):
            self._best = trial
        if self._worst is None or value > self._final(self._worst):
            self._worst = trial

    def of(self, trial: FrozenTrial) -> float:
        """Return the trial's value, which is NaN if it counts as a failed evaluation."""
        excess = violation(trial)
        if trial.state == TrialState.FAIL or excess == math.inf:
            return math.nan
        if excess > 0:
            return self._behind_feasible_trials(excess)
        return self._estimate(trial) if trial.state == TrialState.PRUNED else self._final(trial)

    def _behind_feasible_trials(self, excess: float) -> float:
        """Return a value that rises with the violation, whatever unit the constraints have."""
        if self._best is None:
            return excess
        highest = max(self._recent_values)
        spread = (highest - self._final(self._best)) or abs(highest) or 1
        return highest + spread * excess / median(self._recent_violations or [excess])

    def _final(self, trial: FrozenTrial) -> float:
        if trial.state != TrialState.COMPLETE or trial.value is None:
            return math.nan
        return self._sign * trial.value

    def _estimate(self, pruned: FrozenTrial) -> float:
        """Map a pruned trial's last report to the scale of final values.

        The map is the line through the reports of the best and the worst trial at the same step.
        A trial that was not behind the best one was pruned for a reason that its reports do not
        show, so it counts as failed.
        """
        step = pruned.last_step
        if step is None or self._best is None or self._worst is None:
            return math.nan
        own, best, worst = (
            self._sign * trial.intermediate_values.get(step, math.nan)
            for trial in (pruned, self._best, self._worst)
        )
        if not (best < own and best < worst):
            return math.nan
        lowest, highest = self._final(self._best), self._final(self._worst)
        return lowest + (highest - lowest) * (own - best) / (worst - best)


def violation(trial: FrozenTrial) -> float:
    """Return the sum of a trial's positive constraint values."""
    return sum(max(value, 0) for value in constraints(trial).values())


def constraints(trial: FrozenTrial) -> dict[str, float]:
    """Return a trial's constraint values by their names."""
    if hasattr(trial, "constraints"):
        return trial.constraints
    # A sampler's `constraints_func` writes this attribute. Optuna 4 has no other constraints.
    listed = trial.system_attrs.get("constraints") or ()
    return {str(position): value for position, value in enumerate(listed)}
