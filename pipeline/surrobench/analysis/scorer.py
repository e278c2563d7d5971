"""Score stored predictions against the true values: a row per model and replayed generation.

Every metric in `surrobench.metrics.METRICS` gets a column, so a new metric needs no change here.
Those that `compiled_metrics` implements are computed in bulk. Any other, including a user's own,
is called in Python for one population at a time.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from surrobench.analysis import compiled_metrics
from surrobench.analysis.groups import CHANCE, DISTANCE, RUN_COLUMNS
from surrobench.analysis.populations import Populations, has_status, starts_from_sizes
from surrobench.arrays import Bools, Floats, Ints
from surrobench.dataset.predictions import FLAT_POPULATION, OK, SKIPPED, PredictionFile
from surrobench.dataset.scores import DIRECTIONS
from surrobench.errors import UserError
from surrobench.metrics import DEFAULT_METRIC, LARGEST_SCORE, METRICS, Metric

# The columns of a frame of scores that hold the two levels, in the default metric.
LEVEL_COLUMNS = {CHANCE: "chance", DISTANCE: "distance_level"}

# The levels are scored for this many populations at a time, to limit memory.
_BATCH_SIZE = 50_000
# If a metric is undefined for a constant prediction, its chance level is its mean over this many
# random permutations of the true values.
_N_PERMUTATIONS = 20
# This many populations are tried to find out whether a metric depends only on the ranks, and
# whether its scores fall or rise as predictions get better.
_N_PROBED_POPULATIONS = 20


def python_metrics(chosen: Metric) -> list[Metric]:
    """Return those of the built-in metrics and the chosen one that have no compiled version."""
    metrics = METRICS | {chosen.name: chosen}
    return [metric for name, metric in metrics.items() if name not in compiled_metrics.COLUMNS]


class Scorer:
    """Scores the predictions of any number of models on the same populations.

    Its frames have a column for each built-in metric and for `metric`. Their text columns are
    categorical. `caveats` collects sentences on what could mislead in the means of `metric`.
    """

    def __init__(self, populations: Populations, metric: Metric = DEFAULT_METRIC) -> None:
        self._populations = populations
        self._metric = metric
        self._python_metrics = python_metrics(metric)
        # Every array of scores has these columns, and a row per population.
        self._columns = [*compiled_metrics.COLUMNS, *(each.name for each in self._python_metrics)]
        self._identifiers = _identifying_columns(populations)
        self._probed_rows = np.flatnonzero(populations.is_scored)[:_N_PROBED_POPULATIONS]
        self._levels = {CHANCE: self._chance_level(), DISTANCE: self._distance_level()}
        self.caveats = [*_repeat_caveats(populations), *self._direction_caveats()]

    def level_frames(self) -> Iterator[pd.DataFrame]:
        """Yield the scores of the chance level and the distance level, as if they were models."""
        status = _constant_column(OK, len(self._identifiers))
        for label, scores in self._levels.items():
            yield self._to_frame(label, scores, {"status": status, "seconds": np.nan})

    def score_file(self, file: PredictionFile) -> pd.DataFrame:
        """Return one model's scores. A failed fit scores the chance level; a skipped one NaN."""
        scores, fits = self._score_successful_fits(file)
        self.caveats += self._find_caveats(file.label, scores, has_status(fits, OK))
        np.copyto(scores, self._levels[CHANCE], where=np.isnan(scores))

        # A population with nothing to rank counts as skipped, whatever the model made of it.
        is_flat = ~self._populations.is_scored & ~has_status(fits, *SKIPPED)
        status = pc.if_else(is_flat, FLAT_POPULATION, fits["status"]).dictionary_encode()
        fits = fits.set_column(fits.column_names.index("status"), "status", status)
        frame = self._to_frame(file.label, scores, fits.to_pandas())
        if self._metric.higher_is_better is not None:
            # `score_table` may get this frame with only the name of the column.
            frame.attrs[DIRECTIONS] = {self._metric.name: self._metric.higher_is_better}
        return frame

    def _score_successful_fits(self, file: PredictionFile) -> tuple[Floats, pa.Table]:
        """Return the scores, NaN where there is no prediction, and the details of every fit."""
        populations = self._populations
        detail_columns = ["n_train", "status", "seconds"]
        scores = np.full_like(self._levels[CHANCE], np.nan)
        row_batches = []
        detail_batches = []
        for rows, batch in populations.read_predictions(file, [*detail_columns, "predicted"]):
            row_batches.append(rows)
            detail_batches.append(batch.select(detail_columns))

            is_fitted = has_status(batch, OK) & populations.is_scored[rows]
            fitted_rows = rows[is_fitted]
            lists = batch["predicted"].filter(is_fitted)
            predicted = populations.flatten(lists, fitted_rows, file, "predictions")
            batch_scores = self._score(predicted, fitted_rows)
            # The first column is the RDE, which is NaN only if a prediction is.
            if np.isnan(batch_scores[:, 0]).any():
                raise file.damaged("a fit with status ok predicts NaN")
            scores[fitted_rows] = batch_scores

        population_order = np.argsort(np.concatenate(row_batches), kind="stable")
        return scores, pa.Table.from_batches(detail_batches).take(population_order)

    def _direction_caveats(self) -> list[str]:
        """Warn of a user's metric by which the right order loses to the reversed one."""
        metric = self._metric
        if metric.name in METRICS:
            return []

        losses = []
        for row in self._probed_rows:
            _, true, mu, distances = self._scored_points(row)
            # This gives the best point the worst value, and so on.
            reversed_values = np.sort(true)[::-1][true.argsort().argsort()]
            try:
                right = metric(true, true, mu, distances)
                wrong = metric(reversed_values, true, mu, distances)
            except UserError:
                # A metric need not be defined for these made-up predictions. If it fails on a
                # model's, the user is told.
                continue
            losses.append(metric.sign * (right - wrong))

        signs = np.sign(losses)
        if (signs < 0).any() or np.count_nonzero(signs > 0) <= len(signs) / 2:
            return []
        return [
            f"{metric.title} seems to rank the models backwards: it is read as "
            f'"{metric.direction}", but then the true values score worse than their reverse. '
            f"If that is wrong, give your function the attribute {metric.opposite_declaration}."
        ]

    def _find_caveats(self, label: str, scores: Floats, is_ok: Bools) -> list[str]:
        """This needs the scores before the chance level has replaced the missing ones."""
        metric = self._metric
        is_scored = self._populations.is_scored
        column = self._columns.index(metric.name)
        values = scores[is_scored, column]
        chance = self._levels[CHANCE][is_scored, column]
        is_missing = np.isnan(values)
        of_all_fits = f"of {label}'s {len(values):,} fits"

        caveats = []
        n_undefined = (is_missing & is_ok[is_scored]).sum()
        if n_undefined:
            caveats.append(
                f"{metric.title} is NaN for {n_undefined:,} {of_all_fits}; "
                "they score the chance level."
            )
        n_clipped = (np.abs(values) >= LARGEST_SCORE).sum()
        if n_clipped:
            caveats.append(
                f"{metric.title} is cut off at {LARGEST_SCORE:g} for {n_clipped:,} {of_all_fits}."
            )
        if is_missing.any() and metric.sign * np.nansum(values - chance) > 0:
            caveats.append(
                f"The chance level stands in for {is_missing.sum():,} {of_all_fits}. "
                f"That flatters it: its other fits have a worse mean {metric.title}."
            )
        return caveats

    def _to_frame(self, label: str, scores: Floats, fits: Mapping[str, Any]) -> pd.DataFrame:
        columns = {"model": _constant_column(label, len(scores)), **self._identifiers}
        if "n_train" in fits:
            columns["n_train"] = fits["n_train"]
        columns["status"] = fits["status"]
        columns.update(zip(self._columns, scores.T, strict=True))
        default_metric = self._columns.index(DEFAULT_METRIC.name)
        for level, name in LEVEL_COLUMNS.items():
            columns[name] = self._levels[level][:, default_metric]
        columns["seconds"] = fits["seconds"]
        return pd.DataFrame(columns, copy=False)

    def _chance_level(self) -> Floats:
        """Score the constant prediction that equals the mean of each population's true values."""
        populations = self._populations

        def predict_mean(rows: Ints) -> Floats:
            true = populations.true[populations.point_indices(rows)]
            sizes = populations.sizes[rows]
            starts = starts_from_sizes(sizes)
            is_finite = np.isfinite(true)
            with np.errstate(all="ignore"):
                sums = np.add.reduceat(np.where(is_finite, true, 0), starts)
            counts = np.add.reduceat(is_finite, starts, dtype=np.int64)
            return np.repeat(sums / counts, sizes)

        return self._score_baseline(predict_mean, permute_if_undefined=True)

    def _distance_level(self) -> Floats:
        """Score the ranking by distance from the mean.

        The distance gives only an order, so the level is NaN for a metric that needs values. Such
        a metric is recognized by a score that changes when the predictions are scaled and shifted.
        """
        populations = self._populations

        def predict_ranks(rows: Ints) -> Floats:
            centred = populations.distance_ranks[populations.point_indices(rows)]
            # They are made positive, since a metric may take the logarithm of a prediction.
            sizes = populations.sizes[rows]
            return centred + np.repeat(sizes, sizes).astype(float)

        probed = self._probed_rows
        ranks = predict_ranks(probed)
        # Beside much larger true values, any small predictions would have the same error.
        true = populations.true[populations.point_indices(probed)]
        scale = min(np.abs(true[np.isfinite(true)]).max(initial=1), LARGEST_SCORE)
        original = self._score(ranks, probed)
        rescaled = self._score(3 * scale * (ranks + 1), probed)
        needs_only_ranks = _columns_agree(original, rescaled)
        return np.where(needs_only_ranks, self._score_baseline(predict_ranks), np.nan)

    def _score_baseline(
        self, predict: Callable[[Ints], Floats], permute_if_undefined: bool = False
    ) -> Floats:
        """Score `predict(rows)` on all populations. Those that are not scored get NaN."""
        shape = (len(self._populations.keys), len(self._columns))
        # In Fortran order, each column can become a column of a frame without a copy.
        scores = np.full(shape, np.nan, order="F")
        scored_rows = np.flatnonzero(self._populations.is_scored)
        for start in range(0, len(scored_rows), _BATCH_SIZE):
            rows = scored_rows[start : start + _BATCH_SIZE]
            scores[rows] = self._score(predict(rows), rows, permute_if_undefined)
        return scores

    def _score(self, predicted: Floats, rows: Ints, permute_if_undefined: bool = False) -> Floats:
        """Compute all metrics. `predicted` holds the populations `rows`, one after another."""
        populations = self._populations
        sizes = populations.sizes[rows]
        compiled_scores = compiled_metrics.score_populations(
            predicted,
            populations.true,
            populations.distance_ranks,
            populations.starts[rows],
            sizes,
            populations.mu[rows],
        )
        python_scores = np.empty((len(rows), len(self._python_metrics)))
        if self._python_metrics:
            for i, start in enumerate(starts_from_sizes(sizes)):
                values = predicted[start : start + sizes[i]]
                python_scores[i] = self._score_in_python(values, rows[i], permute_if_undefined)
        return np.hstack([compiled_scores, python_scores])

    def _score_in_python(
        self, predicted: Floats, row: int, permute_if_undefined: bool
    ) -> list[float]:
        """Compute the metrics that have no compiled version, for one population."""
        is_scored, true, mu, distances = self._scored_points(row)
        predicted = predicted[is_scored]

        scores = []
        for metric in self._python_metrics:
            score = metric(predicted, true, mu, distances)
            if permute_if_undefined and np.isnan(score):
                score = metric.mean_over(_random_permutations(true), true, mu, distances)
            scores.append(score)
        return scores

    def _scored_points(self, row: int) -> tuple[Bools, Floats, int, Floats]:
        """Return which points of a population are scored, their true values, µ and distances.

        As in the compiled metrics, those without a finite value are left out, and µ shrinks in
        proportion.
        """
        populations = self._populations
        assert populations.distances is not None, "metrics in Python need the distances"
        size = populations.sizes[row]
        points = slice(populations.starts[row], populations.starts[row] + size)
        is_scored = np.isfinite(populations.true[points])
        true = populations.true[points][is_scored]
        mu = max(populations.mu[row] * len(true) // size, 1)
        return is_scored, true, mu, populations.distances[points][is_scored]


def _repeat_caveats(populations: Populations) -> list[str]:
    """Count the points that are left out because they were evaluated before."""
    n_repeats = populations.n_repeats
    if not n_repeats.any():
        return []
    caveat = (
        f"{n_repeats.sum():,} points in {np.count_nonzero(n_repeats):,} generations are left out "
        "of every score: they had been evaluated before, so a model may have trained on them."
    )
    n_skipped = np.count_nonzero(n_repeats[~populations.is_scored])
    if n_skipped:
        caveat += f" {n_skipped:,} of those generations have nothing left to rank, and are skipped."
    return [caveat]


def _columns_agree(first: Floats, second: Floats) -> Bools:
    """Tell for each metric whether two sets of scores are the same, whatever its units."""
    largest = np.abs(np.nan_to_num(first)).max(axis=0, initial=0)
    is_close = np.isclose(first, second, rtol=0, atol=1e-8 * largest, equal_nan=True)
    # Scores that were cut off agree only for that reason.
    return is_close.all(axis=0) & (largest < LARGEST_SCORE)


def _identifying_columns(populations: Populations) -> pd.DataFrame:
    """Return the run's columns and the generation for each population."""
    runs = populations.runs[RUN_COLUMNS]
    text_columns = runs.select_dtypes(["str", "object"])
    runs = runs.astype(dict.fromkeys(text_columns, "category"))
    rows = runs.iloc[populations.run_index].reset_index(drop=True)
    return rows.assign(generation=populations.generation)


def _constant_column(text: str, length: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(length, np.int8), [text])


def _random_permutations(values: Floats) -> Floats:
    """The values are sorted first, so that the result does not depend on their order."""
    copies = np.tile(np.sort(values), (_N_PERMUTATIONS, 1))
    return np.random.default_rng(0).permuted(copies, axis=1)
