"""The analysis stage: predictions become scores, and scores become frames of statistics.

Nothing here draws or writes a file; `surrobench.report` does that. The data flows as follows:

1. `stage` is the entry point. It selects the predictions to analyze, as `settings` asks.
2. `populations` reads the true values, and `scorer` scores each model's predictions against them.
3. `results` reduces the scores to `means` per run and to binned `curves`.
4. `views` and `tables` derive the numbers that are shown, with the tests of `significance`.
   `ties` says which scores count as equal in those.

Optimizers are compared by their running times, which need no predictions. `confirmation` sets
those beside the offline scores of the models that drove the optimizers.

Where to add something:

- A metric: write its function in `surrobench.metrics`, and append a `Metric` for it to `_BUILT_IN`
  there. Nothing in this package changes, since `scorer` gives every entry a column. If it proves
  too slow, also implement it in `compiled_metrics`.
- A table: compute its numbers in `tables`, and lay them out in `surrobench.report`.
"""
