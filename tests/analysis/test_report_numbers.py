"""One study through the whole stage; every number is checked against plain pandas and SciPy."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests
from synthetic_study import make_run, prediction_rows, write_dataset, write_rows

from surrobench.analysis.means import rde_table
from surrobench.analysis.scores import load_scores
from surrobench.analysis.settings import AnalysisSettings
from surrobench.analysis.stage import analyze
from surrobench.errors import UserError
from surrobench.metrics import chance_level, kendall_tau, rde

NOISES = {"gp_lin": 1.5, "gp_se": 0.1, "gp_ann_se": 0.7, "rf": 0.6}
RUNS = [
    make_run(problem, dimension, instance, generations=3 * dimension + instance)
    for problem, dimension in [(2, 2), (2, 10), (1, 2), (10, 2), (10, 10), (8, 2), ("wing", 10)]
    for instance in (1, 2, 3)
]


def is_skipped(run, generation):
    return generation == 0 or run.info.function == 8


ROWS = {x: prediction_rows(x, RUNS, noise, 0.1, is_skipped) for x, noise in NOISES.items()}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    write_dataset(out, RUNS)
    for label, rows in ROWS.items():
        write_rows(out, label, rows)
    return out, analyze(out, AnalysisSettings())


@pytest.fixture(scope="module")
def report(study):
    return study[0] / "report"


@pytest.fixture(scope="module")
def scores(report):
    return pd.read_parquet(report / "scores.parquet")


def test_each_score_is_that_of_its_own_prediction(scores):
    runs = {run.info.run_id: run for run in RUNS}
    found = scores.set_index(["model", "run_id", "generation"]).to_dict("index")
    assert len(found) == sum(map(len, ROWS.values()))
    for row in itertools.chain(*ROWS.values()):
        run, g = runs[row["run_id"]], row["generation"]
        true, score = run.f_true[run.population(g)], found[row["model"], row["run_id"], g]
        chance = chance_level(true, run.mu[g])
        if row["status"] == "ok":
            predicted = row["predicted"]
            expected = [rde(predicted, true, run.mu[g]), kendall_tau(predicted, true), chance]
        else:
            expected = [np.nan] * 3 if is_skipped(run, g) else [chance, 0, chance]
        actual = [score["rde"], score["kendall_tau"], score["chance"]]
        assert actual == pytest.approx(expected, nan_ok=True)
        assert (score["status"], score["n_train"]) == (row["status"], row["n_train"])
        assert (score["problem"], score["dimension"]) == (run.info.problem, run.info.dimension)


def test_files(report):
    folders = {path.name for path in report.iterdir() if path.is_dir()}
    assert folders == {"all", "gp", "plots", "figures"}
    tables = [f"table{x}" for x in (1, 2, 3, 4, 5, "2_by_run", "3_by_run")]
    names = {f"{table}.{kind}" for table in tables for kind in ("md", "tex", "csv")}
    names |= {"tables.tex", "figure2.png", "figure2.pdf"}
    assert names <= {path.name for path in (report / "gp").iterdir()}


def test_table_1(report, scores):
    table = pd.read_csv(report / "all" / "table1.csv", index_col="function")
    assert list(table.index) == ["f1", "f2", "f8", "f10", "wing", "all"]
    counts = scores[scores["model"] == "rf"].groupby(["problem", "dimension"])["rde"].count()
    for (problem, dimension), count in counts.items():
        assert table.loc[problem, f"{dimension}D"] == count
    assert (table["scored"] + table["skipped"] == table["recorded"]).all()
    assert table.loc["all", "runs"] == len(RUNS)


@pytest.mark.parametrize("folder", ["all", "gp"])
@pytest.mark.parametrize(
    ("name", "keys"), [("table4", ["group", "problem"]), ("table5", ["dimension", "group"])]
)
def test_tables_4_and_5(report, scores, folder, name, keys):
    table = pd.read_csv(report / folder / f"{name}.csv", index_col=[0, 1])
    models = list(NOISES) if folder == "all" else ["gp_lin", "gp_se"]
    for heading, row in table.iterrows():
        part = scores[scores["model"].isin(models)]
        for key, value in zip(keys, heading, strict=True):
            part = part if value == "all" else part[part[key].astype(str) == value]
        means = part.groupby("model")["rde"].mean()[models]
        assert list(row[models]) == pytest.approx(list(means), nan_ok=True)
        assert row["chance"] == pytest.approx(part["chance"].mean(), nan_ok=True)
        assert row["skipped"] * len(models) == (part["status"] == "too_few_points").sum()
        assert row["failed"] == (part["status"] == "not_positive_definite").sum()
        assert pd.isna(row["best"]) if means.isna().all() else row["best"] == means.idxmin()
    best = f"{table['gp_se'].iloc[-1]:.3f}"
    assert f"**{best}**" in (report / folder / f"{name}.md").read_text()
    assert rf"\textbf{{{best}}}" in (report / folder / f"{name}.tex").read_text()


@pytest.mark.parametrize("unit", ["generation", "run"])
@pytest.mark.parametrize(
    ("name", "keys"), [("table2", ["group", "problem"]), ("table3", ["dimension", "group"])]
)
def test_tables_2_and_3(report, scores, name, keys, unit):
    name += "_by_run" if unit == "run" else ""
    written = pd.read_csv(report / "all" / f"{name}_p_values.csv", index_col=[0, 1]).sort_index()
    wins = pd.DataFrame(0, index=list(NOISES), columns=list(NOISES))
    pairs = list(itertools.combinations(NOISES, 2))
    for stratum, part in scores.dropna(subset="rde").groupby(keys):
        index = ["run_id", "generation"] if unit == "generation" else "run_id"
        wide = part.pivot_table("rde", index, "model")
        overall = stats.friedmanchisquare(*wide.round(10).to_numpy().T).pvalue
        differences = [(wide[a] - wide[b]).round(10).loc[lambda d: d != 0] for a, b in pairs]
        raw = [stats.wilcoxon(d).pvalue for d in differences]
        adjusted = multipletests(raw, method="holm")[1]
        rows = written.loc[stratum]
        assert list(zip(rows["model_a"], rows["model_b"], strict=True)) == pairs
        np.testing.assert_allclose(rows["friedman_p"], overall)
        np.testing.assert_allclose(rows[["wilcoxon_p", "holm_p"]].T, [raw, adjusted])
        for (a, b), d, p in zip(pairs, differences, adjusted, strict=True):
            winner = (a, b) if np.sign(d) @ d.abs().rank() < 0 else (b, a)
            wins.loc[winner] += int(overall <= 0.05 and p <= 0.05)
    table = pd.read_csv(report / "all" / f"{name}.csv", index_col="model").fillna(0)
    np.testing.assert_array_equal(table, wins.assign(total=wins.sum(axis=1)))
    assert unit == "run" or wins.loc["gp_se", "gp_lin"] > 0
    assert f"The unit is the {unit}" in (report / "all" / f"{name}.md").read_text()


def test_ranking(study, report, scores):
    by_model = scores.dropna(subset="rde").groupby("model")
    means = by_model["rde"].mean().sort_values()
    ranking = pd.read_csv(report / "ranking.csv", index_col="model")
    failed = by_model["status"].agg(lambda status: 100 * (status != "ok").mean())
    assert ranking["rde"].to_dict() == pytest.approx(means.to_dict())
    assert ranking["kendall_tau"].to_dict() == pytest.approx(dict(by_model["kendall_tau"].mean()))
    assert ranking["failed_percent"].to_dict() == pytest.approx(failed.to_dict())
    assert list(ranking["ms_per_fit"]) == pytest.approx([2] * 4)
    assert json.loads((report / "metrics.json").read_text())["rde"] == pytest.approx(dict(means))
    plot = pd.read_csv(report / "plots" / "rde_by_dimension.csv", index_col=["model", "dimension"])
    assert dict(plot["rde"]) == pytest.approx(
        dict(scores.groupby(["model", "dimension"]).rde.mean())
    )

    lines = study[1].splitlines()
    assert [line.split()[1] for line in lines if line[:1].isdigit()] == list(means.index)
    assert lines[-1].endswith(str(report / "index.html"))


def test_rde_table_redraws_the_report(study, report):
    scores = load_scores(str(study[0]))
    for by, name in [("function", "table4"), ("dimension", "table5")]:
        table = rde_table(scores, by)
        np.testing.assert_allclose(
            table, pd.read_csv(report / "all" / f"{name}.csv")[table.columns]
        )
    subset = rde_table(
        scores.query("dimension == 10 and model == 'rf'").astype({"model": "category"})
    )
    assert subset.loc[("all", "all"), "rf"] == pytest.approx(table.loc[(10, "all"), "rf"])
    with pytest.raises(UserError, match="function, dimension"):
        rde_table(scores, "instance")
    with pytest.raises(UserError, match="load_scores"):
        rde_table(scores[["model", "rde"]])


def test_cell_weights(scores):
    cells = scores.pivot_table("rde", ["group", "problem", "dimension"], "model")[list(NOISES)]
    table = rde_table(scores, weights="cell")[list(NOISES)]
    np.testing.assert_allclose(table.loc["all", "all"], cells.mean())
    np.testing.assert_allclose(table.loc["SEP", "all"], cells.loc["SEP"].mean())
    np.testing.assert_allclose(table.loc["SEP", "f2"], cells.loc["SEP", "f2"].mean())
