"""CMA-ES with a validated ordinal surrogate (Ingimundardottir and Runarsson 2011).

The model keeps a small training set. To validate it, the point that it ranks best is truly
evaluated. If the model has ranked that point correctly among the training set, it may rank the
whole population. Otherwise it is fitted again, and the next point is tested.

"Line" refers to the pseudocode in Figure 2 of the paper. The variants are from its section IV.
"""

from __future__ import annotations

import math
import warnings

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import check_choice, check_flag, check_integer, check_number
from surrobench.optimizers.archive import Evaluating
from surrobench.optimizers.fit_log import LoggedModel
from surrobench.optimizers.predictions import pairwise_signs, try_predict, values_from_ranks
from surrobench.optimizers.running_generation import RunningGeneration
from surrobench.surrogates.model import Model

# An ordinal model learns from pairs.
_MIN_TRAINING_SIZE = 2


class Validated:
    """The validation policy of Ingimundardottir and Runarsson (`optimizer=ordinal`).

    Parameters
    ----------
    model : Model
        The surrogate. Only the order of its predictions is used, and it is trained on this
        control's training set, whatever its own selection is.
    validate : {"mu_best", "all"}, default="mu_best"
        A validation ends at the latest when these points of the population are evaluated.
    prune : {"worst", "oldest"}, default="worst"
        Which points leave the training set after each generation.
    pseudo_mean : bool, default=False
        Whether the population's mean is the first test point. If points are evaluated in
        batches, it is ignored with a warning.
    validate_every : int, default=1
        The model is validated in every n-th generation, and ranks the others unchecked.
    sufficient_tau : float, default=0.999
        The rank correlation (Kendall's τ) above which the model counts as accurate.
    training_size : int, optional
        The size of the training set after pruning. The default is the population size.

    Raises
    ------
    UserError
        If a setting is out of range.
    """

    def __init__(
        self,
        model: Model,
        validate: str = "mu_best",
        prune: str = "worst",
        pseudo_mean: bool = False,
        validate_every: int = 1,
        sufficient_tau: float = 0.999,
        training_size: int | None = None,
    ) -> None:
        check_choice("optimizer.validate", validate, ("mu_best", "all"))
        check_choice("optimizer.prune", prune, ("worst", "oldest"))
        check_flag("optimizer.pseudo_mean", pseudo_mean)
        check_integer("optimizer.validate_every", validate_every, 1, 100)
        check_number("optimizer.sufficient_tau", sufficient_tau, -1, 1)
        if training_size is not None:
            check_integer("optimizer.training_size", training_size, _MIN_TRAINING_SIZE)
        self.model = model
        self.validate = validate
        self.prune = prune
        self.pseudo_mean = pseudo_mean
        self.validate_every = validate_every
        self.sufficient_tau = sufficient_tau
        self.training_size = training_size
        # The paper's training set 𝒴, as rows of the archive, the oldest first.
        self.training_rows: list[int] = []
        self._n_generations = 0

    def rank(self, generation: RunningGeneration) -> Evaluating[Floats]:
        """Validate the model, and return values that stand for its ranking."""
        is_first_generation = generation.restart == 0 and self._n_generations == 0
        if is_first_generation and self.pseudo_mean and generation.archive.batch_size > 1:
            warnings.warn("optimizer.pseudo_mean has no effect with batches", stacklevel=1)
        fitted = self._fit(generation)
        if self._n_generations % self.validate_every == 0:
            fitted = yield from self._validate(generation, fitted)
        self._n_generations += 1

        predicted = try_predict(fitted, generation.x)
        if predicted is None or generation.is_evaluated.all():
            first_new_row = generation.archive.size
            told = yield from generation.evaluate_the_rest()
            self._extend_training_set(generation, first_new_row)
        else:
            generation.tells_true_values = False
            scores = _reorder_evaluated_points(predicted, generation)
            told = values_from_ranks(scores, generation.archive.y[self.training_rows])
        self._prune_training_set(generation)
        return told

    def _validate(
        self, generation: RunningGeneration, fitted: LoggedModel | None
    ) -> Evaluating[LoggedModel | None]:
        """Run Figure 2, and return the last model, or None if that is of no use."""
        archive = generation.archive
        if self.pseudo_mean and archive.batch_size == 1 and fitted is not None:
            first_new_row = archive.size
            yield from archive.evaluate(generation.x.mean(axis=0, keepdims=True))
            n_added = self._extend_training_set(generation, first_new_row)
            if n_added and self._is_accurate(generation, fitted):
                return fitted
            fitted = self._fit(generation)

        n_best = generation.mu if self.validate == "mu_best" else generation.population_size
        while not generation.is_evaluated.all():
            # Line 2: rank the population by the model.
            predicted = try_predict(fitted, generation.x)
            if predicted is None:
                return None
            best_first = np.argsort(predicted, kind="stable")

            # Lines 3, 5 and 6: evaluate the best new point, and add it to the training set.
            first_new_row = archive.size
            yield from generation.evaluate(generation.next_rows(best_first, 1))
            n_added = self._extend_training_set(generation, first_new_row)

            # Lines 4 and 7–10: stop if the model, which has not seen that point, ranks it right.
            if n_added and self._is_accurate(generation, fitted):
                break

            # Lines 11–14: update the model, and stop if the best points are all evaluated.
            fitted = self._fit(generation)
            if generation.is_evaluated[best_first[:n_best]].all():
                break
        return fitted

    def _extend_training_set(self, generation: RunningGeneration, first_new_row: int) -> int:
        """Add the archive's new rows, except for failures, and return how many were added."""
        succeeded = np.isfinite(generation.archive.y[first_new_row:])
        rows = first_new_row + np.flatnonzero(succeeded)
        self.training_rows += rows.tolist()
        return len(rows)

    def _is_accurate(self, generation: RunningGeneration, fitted: LoggedModel | None) -> bool:
        predicted = try_predict(fitted, generation.archive.x[self.training_rows])
        if predicted is None:
            return False
        true_values = generation.archive.y[self.training_rows]
        return kendall_tau(predicted, true_values) > self.sufficient_tau

    def _fit(self, generation: RunningGeneration) -> LoggedModel | None:
        rows = self.training_rows
        if len(rows) < _MIN_TRAINING_SIZE:
            return None
        archive = generation.archive
        return generation.try_fit(self.model, archive.x[rows], archive.y[rows])

    def _prune_training_set(self, generation: RunningGeneration) -> None:
        size = generation.population_size if self.training_size is None else self.training_size
        by_priority = list(reversed(self.training_rows))
        if self.prune == "worst":
            # The sort is stable, so that the newer of two equally good points stays.
            values = generation.archive.y
            by_priority.sort(key=lambda row: values[row])
        self.training_rows = sorted(by_priority[:size])


def kendall_tau(predicted: Floats, true_values: Floats) -> float:
    """Compute Kendall's τ with ties (equation 7). SciPy's function takes longer than a fit."""
    predicted_signs = pairwise_signs(predicted)
    true_signs = pairwise_signs(true_values)
    untied_product = np.count_nonzero(predicted_signs) * np.count_nonzero(true_signs)
    if not untied_product:
        return 0.0
    return float(np.vdot(predicted_signs, true_signs) / math.sqrt(untied_product))


def _reorder_evaluated_points(predicted: Floats, generation: RunningGeneration) -> Floats:
    """Let the evaluated points swap their predictions, so that they are in their true order.

    Points whose evaluation failed rank last.
    """
    evaluated_rows = np.flatnonzero(generation.is_evaluated)
    succeeded = np.isfinite(generation.true_values)
    rows = evaluated_rows[succeeded]
    true_values = generation.true_values[succeeded]
    true_ranks = np.searchsorted(np.sort(true_values), true_values)

    scores = predicted.copy()
    scores[rows] = np.sort(predicted[rows])[true_ranks]
    scores[evaluated_rows[~succeeded]] = np.inf
    return scores
