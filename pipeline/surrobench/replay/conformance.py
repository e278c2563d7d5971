"""What is wrong with a model, found on small and hard cases."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.predictions import OK
from surrobench.metrics import kendall_tau, rde
from surrobench.replay.cases import Case
from surrobench.replay.fitting import Fitter
from surrobench.replay.hard_cases import EASY, hard_cases


@dataclass(frozen=True)
class Finding:
    subject: str
    passed: bool
    detail: str


def examine(fit: Fitter) -> Iterator[Finding]:
    cases = hard_cases()
    easy = None
    for name, (case, true) in cases.items():
        outcome = fit(case, 0)
        if outcome.status != OK or outcome.predicted is None:
            yield Finding(name, False, f"{outcome.status}: {outcome.explanation}")
            if name == EASY:
                return
            continue
        if name == EASY:
            easy = outcome.predicted
        milliseconds = 1000 * (outcome.seconds or 0)
        yield Finding(name, True, f"RDE {rde(outcome.predicted, true):.2f}, {milliseconds:.1f} ms")
    if easy is not None:
        yield from _behaviour(fit, *cases[EASY], easy)


def _behaviour(fit: Fitter, case: Case, true: Floats, predicted: Floats) -> Iterator[Finding]:
    tau = kendall_tau(predicted, true)
    if np.ptp(predicted) == 0:
        yield Finding("ranks", False, "it predicts one value for every point, which scores chance")
    elif tau < -0.3:
        detail = f"it ranks the bowl backwards (τ = {tau:.2f}); lower predictions must mean better"
        yield Finding("ranks", False, detail)
    else:
        yield Finding("ranks", True, f"τ = {tau:.2f} on the bowl")

    again = fit(case, 0).predicted
    repeats = again is not None and np.array_equal(again, predicted)
    remedy = "the same data and seed gave other predictions; take a `random_state` and use it"
    yield Finding("repeats", repeats, "the same seed gives the same result" if repeats else remedy)

    backwards = fit(replace(case, population=case.population[::-1]), 0).predicted
    follows = backwards is not None and kendall_tau(backwards[::-1], predicted) >= 0
    remedy = "its predictions do not follow the points; return one per row of x, in that order"
    if repeats:
        yield Finding(
            "keeps order", follows, "predictions follow the points" if follows else remedy
        )
