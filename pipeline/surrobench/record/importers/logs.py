"""A log with a row per evaluation becomes runs."""

from collections.abc import Callable, Iterator

import numpy as np

from surrobench.arrays import Floats
from surrobench.dataset.run import OUTSIDE, Run, RunInfo
from surrobench.record.importers import limits
from surrobench.record.importers.assembly import Points, assemble
from surrobench.record.importers.columns import find_layout, listed
from surrobench.record.importers.grouping import RunRows, split_runs
from surrobench.record.importers.logged_state import LoggedState, doubt_about
from surrobench.record.importers.numbers import Numbers
from surrobench.record.importers.options import Options
from surrobench.record.importers.reconstruction import find_restarts, reconstruct
from surrobench.record.importers.table import Table
from surrobench.record.problems import MAX_DIMENSION

# Their squares must be finite.
_LARGEST_COORDINATE = 1e100


class Log:
    def __init__(self, table: Table, options: Options, note: Callable[[str], None]) -> None:
        self._table, self._options, self._note = table, options, note
        self._layout = layout = find_layout(table, options)
        if not table.row_numbers:
            raise table.header_error("no rows below the header; there is nothing to import yet")
        self._numbers = Numbers(table, options, [*layout.coordinates, layout.value])
        self._x = self._coordinates()
        values = self._numbers.column(layout.value, "if it marks a failure, add failed=TEXT")
        self._values = -values if options.maximize else values
        self._state = None
        if layout.sigma is not None and layout.mean and layout.C and options.state != "reconstruct":
            self._state = LoggedState(table, layout, self._numbers, self._x.shape[1])
        elif options.state == "logged":
            raise table.header_error("state=logged needs columns for sigma, mean and C; omit it")
        note(self._columns_used())

    def runs(self) -> Iterator[Run]:
        table, layout = self._table, self._layout
        generation = self._counter(layout.generation, "generation", may_be_empty=True)
        restart = None if layout.restart is None else self._counter(layout.restart, "restart")
        for rows in split_runs(table, layout.run, generation, restart, self._options.order):
            yield self._run(rows)

    def _coordinates(self) -> Floats:
        table, indices = self._table, self._layout.coordinates
        x = self._numbers.vectors(indices) if len(indices) <= MAX_DIMENSION else None
        if x is None or not 2 <= x.shape[1] <= MAX_DIMENSION:
            raise table.header_error(
                f"the dimension is {len(indices) if x is None else x.shape[1]}, and the limits are "
                f"2 and {MAX_DIMENSION}; check the columns, or list them with coordinates="
            )
        if len(bad := np.argwhere(~(np.abs(x) < _LARGEST_COORDINATE))):
            row, column = bad[0]
            name = table.names[indices[min(column, len(indices) - 1)]]
            raise table.error(
                row, f"coordinate {name} is empty or out of range; correct or delete the row"
            )
        return x

    def _counter(self, index: int, role: str, may_be_empty: bool = False) -> Floats:
        remedy = f"correct it, or name another column with {role}=NAME"
        counts = self._numbers.column(index, remedy)
        whole = np.isfinite(counts) & (counts == np.round(counts))
        if (bad := ~(whole | (np.isnan(counts) & may_be_empty))).any():
            raise self._table.error(int(bad.argmax()), f"the {role} is no whole number; {remedy}")
        return counts

    def _columns_used(self) -> str:
        layout, names = self._layout, self._table.names
        roles = {role: i if isinstance(i, list) else [i] for role, i in vars(layout).items()}
        ignored = () if self._state else ("sigma", "mean", "C")
        roles = {r: i for r, i in roles.items() if r not in ignored and i not in ([], [None])}
        used = {index for indices in roles.values() for index in indices}
        roles["not used"] = [i for i, name in enumerate(names) if name and i not in used]
        return "; ".join(
            f"{role}: {listed([names[i] for i in indices])}"
            for role, indices in roles.items()
            if indices
        )

    def _run(self, run: RunRows) -> Run:
        table, options = self._table, self._options
        x, values = self._x[run.rows], self._values[run.rows]
        matrices = 8 * len(run.populations) * x.shape[1] ** 2
        limits.check_bytes(table.path, matrices, limits.MAX_BYTES, "a run's matrices C take")
        if not np.isfinite(values).any():
            raise table.error(run.rows[0], "no value in this run is finite; check value=NAME")
        populations, ranked_by = (
            [x[p] for p in run.populations],
            [values[p] for p in run.populations],
        )
        sizes = np.array([len(population) for population in populations])
        mu = sizes // 2 if options.mu is None else np.full(len(sizes), options.mu)
        if (mu > sizes).any():
            first = run.rows[run.populations[(mu > sizes).argmax()].start]
            raise table.error(
                first, f"this generation has fewer than mu={options.mu} rows; lower mu"
            )
        restart = find_restarts(populations) if run.restart is None else run.restart
        if self._state is None:
            states = list(reconstruct(populations, ranked_by, mu, restart))
        else:
            states = [self._state.of(run.rows[population]) for population in run.populations]
        if options.maximize is None and _rises(ranked_by[: np.count_nonzero(restart == 0)]):
            self._note("WARNING: the values rise; if higher is better, repeat with maximize=true")
        checks = self._state is not None and options.state is None
        if checks and (doubt := doubt_about(states, populations, ranked_by, mu)):
            raise table.error(
                run.rows[0], f"{doubt}; add state=reconstruct, or state=logged if it is right"
            )
        generation = np.full(len(x), OUTSIDE)
        for number, population in enumerate(run.populations):
            generation[population] = number
        info = RunInfo(
            run_id=f"{table.path.stem} {run.label}",
            optimizer="own",
            problem="own",
            dimension=x.shape[1],
            source="imported",
            state_reconstructed=self._state is None,
        )
        return assemble(info, Points.all_evaluated(generation, x, values), states, restart, mu)


def _rises(values: list[Floats]) -> bool:
    """Whether the last third of the generations is clearly higher than the first."""
    third = len(values) // 3
    if not third:
        return False
    early, late = (np.concatenate(part) for part in (values[:third], values[-third:]))
    early, late = early[np.isfinite(early)], late[np.isfinite(late)]
    return bool(len(early) and len(late) and np.median(late) > np.quantile(early, 0.9))
