"""The count of a search's fits, and of those that failed.

A fit has failed if it, or a prediction of its model, ended in a numerical failure. So has a fit
whose model predicts nothing but a constant, although its training values differ. The control then
falls back to true evaluations. Any other error ends the search; see `surrogates/failures.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

from surrobench.arrays import Floats
from surrobench.surrogates.failures import describe_with_line, raise_unless_numerical
from surrobench.surrogates.model import FittedModel

_MAX_ERROR_LENGTH = 500


@dataclass
class FitLog:
    """The fits of one search, over all its restarts."""

    fits: int = 0
    """The fits whose outcome is known. A model that was never asked to predict, as when the budget
    ends, is left out. So `failures == fits` whenever no model has been of use."""
    failures: int = 0
    """How many of the fits failed."""
    first_error: str | None = None

    def new_attempt(self, label: str) -> "FitAttempt":
        """Count one more fit of the model `label`."""
        attempt = FitAttempt(self, label)
        attempt.count()
        return attempt

    def try_fit(
        self, label: str, fit: Callable[[], FittedModel], y: Floats
    ) -> "LoggedModel | None":
        """Call `fit`, which fits a model to the values `y`. Return None if it fails numerically."""
        attempt = FitAttempt(self, label)
        try:
            fitted = fit()
        except Exception as error:
            attempt.handle(error)
            return None
        attempt.may_be_constant = len(set(y.tolist())) < 2
        attributes = {field.name: getattr(fitted, field.name) for field in fields(fitted)}
        return LoggedModel(**attributes, attempt=attempt)


@dataclass(eq=False)
class FitAttempt:
    """One fit in a log. It counts as one failure, however many of its predictions fail."""

    log: FitLog
    label: str
    is_counted: bool = False
    has_failed: bool = False
    may_be_constant: bool = False
    """Whether a constant prediction is no failure: the training values are all equal, or the
    model has told other points apart, and is only flat where it is asked now."""

    def count(self) -> None:
        if not self.is_counted:
            self.is_counted = True
            self.log.fits += 1

    def handle(self, error: Exception) -> None:
        """Count a numerical failure, and raise a `UserError` for any other error."""
        raise_unless_numerical(error, self.label)
        self.fail(describe_with_line(error))

    def fail(self, reason: str) -> None:
        self.count()
        if self.has_failed:
            return
        self.has_failed = True
        self.log.failures += 1
        if self.log.first_error is None:
            self.log.first_error = reason[:_MAX_ERROR_LENGTH]

    def accepts(self, predicted: Floats) -> bool:
        """Return whether the predictions tell points apart, and count a failure if they should."""
        self.count()
        if predicted.min() < predicted.max():
            self.may_be_constant = True
            return True
        if not self.may_be_constant:
            self.fail("predict returned the same value for all points")
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class LoggedModel(FittedModel):
    """A fitted model that knows its entry in the log, where a failed prediction is counted."""

    attempt: FitAttempt
