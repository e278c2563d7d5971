"""The one number to minimize for each finished trial, including pruned and infeasible ones."""

import math
import os
from collections import deque
from statistics import median

from optuna.trial import FrozenTrial, TrialState

V = os.environ.get("V", "A")
W = int(os.environ.get("W", 10))


class TrialValues:
    """`sign` is 1 for a study that minimizes, and −1 for one that maximizes."""

    def __init__(self, sign: int) -> None:
        self._sign = sign
        # Of the complete, feasible trials with a finite value.
        self._best: FrozenTrial | None = None
        self._worst: FrozenTrial | None = None
        self._recent = deque(maxlen=W)
        self._viol = deque(maxlen=W)

    @property
    def has_feasible_trial(self) -> bool:
        return self._best is not None

    def add(self, trial: FrozenTrial) -> None:
        """Take note of a finished trial, by which the values of others may be judged."""
        value = self._final(trial)
        if violation(trial) > 0:
            self._viol.append(violation(trial))
        if not math.isfinite(value) or violation(trial) > 0:
            return
        self._recent.append(value)
        if self._best is None or value < self._final(self._best):
            self._best = trial
        if self._worst is None or value > self._final(self._worst):
            self._worst = trial

    def of(self, trial: FrozenTrial) -> float:
        """Return the trial's value, which is NaN if it counts as a failed evaluation."""
        if trial.state == TrialState.FAIL:
            return math.nan
        if (excess := violation(trial)) > 0:
            if self._best is None:
                return excess
            if V == "C":
                return math.nan
            hi, lo = self._final(self._worst), self._final(self._best)
            if V == "A":
                return hi + excess
            hi = max(self._recent)
            if V == "B":
                return hi + (hi - lo or abs(hi) or 1) * excess / median(self._viol)
        if trial.state == TrialState.PRUNED:
            return math.nan if V == "C" else self._estimate(trial)
        return self._final(trial)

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
    # A sampler's `constraints_func` writes this attribute. Optuna 4 has no other constraints.
    listed = trial.system_attrs.get("constraints") or ()
    values = trial.constraints.values() if hasattr(trial, "constraints") else listed
    return sum(max(value, 0) for value in values)
