"""Results that travel: tasks out, predictions in, and rows as files."""

import json
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.linear_model import Ridge

import surrobench
from support import follow_page
from surrobench import UserError
from surrobench.dataset import shipped_results
from surrobench.importers import predictions as reader
from surrobench.importers.predictions import read_row
from surrobench.workflows import leaderboard_rows

pytestmark = pytest.mark.slow
SUBSET = {"dimensions": [4, 7], "generations_per_run": 3}
N_TASKS = 36
HOSTILE = '=1+1 <script>alert("x")</script> \\input{x} 5% | *a*'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("rows")


@pytest.fixture(scope="module")
def tasks(folder):
    return pd.read_parquet(surrobench.export_tasks(folder / "t.parquet", context=True, **SUBSET))


def points_of(task, role):
    rows = task[task["role"] == role]
    return rows.filter(regex=r"^x").dropna(axis=1).to_numpy(), rows["y"].to_numpy()


@pytest.fixture(scope="module")
def bare(tasks):
    """The predictions of `Ridge`, made from the table alone."""
    parts = []
    for _, task in tasks.groupby("task"):
        predicted = Ridge().fit(*points_of(task, "train")).predict(points_of(task, "test")[0])
        parts.append(task[task["role"] == "test"][["task", "point"]].assign(prediction=predicted))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def saved(folder):
    """A saved row of `Ridge`, and its row of the leaderboard."""
    path = folder / "ridge.parquet"
    texts = {"description": "ridge regression", "reference": "a textbook"}
    board = surrobench.benchmark(Ridge(), save=path, jobs=1, **texts, **SUBSET)
    return path, board.set_index("model").loc["Ridge"]


def rows_of(*files, **options):
    board = surrobench.benchmark(predictions=files, **SUBSET | options)
    return board[board["given"]].set_index("model")


def written(frame, path):
    frame.to_csv(path, index=False)
    return path


def with_metadata(source, target, **changes):
    table = pq.read_table(source)
    metadata = json.loads(table.schema.metadata[b"surrobench"]) | changes
    pq.write_table(table.replace_schema_metadata({"surrobench": json.dumps(metadata)}), target)
    return target


# Tasks out


def test_the_tasks_are_what_a_model_gets_and_hold_no_true_value_of_the_population(tasks):
    assert list(tasks) == ["task", "role", "point", "y", *(f"x{i}" for i in range(1, 8))]
    assert tasks["task"].nunique() == N_TASKS
    for generation in surrobench.iter_generations(surrobench.reference_dataset(), **SUBSET):
        task = tasks[tasks["task"] == f"test-v1/{generation.run_id}/{generation.generation}"]
        expected = {
            "train": generation.whitened[:2],
            "test": (generation.whitened.population, np.nan),
            "mean": (generation.mean[None], generation.sigma),
            "C": (generation.C, np.nan),
            "population": (generation.population, np.nan),
            "archive": (generation.archive_x, generation.archive_y),
        }
        assert set(task["role"]) == set(expected)
        for role, (x, y) in expected.items():
            np.testing.assert_allclose(points_of(task, role)[0], x, rtol=1e-9, atol=1e-12)
            assert_array_equal(points_of(task, role)[1], y)


def test_the_csv_holds_the_same_numbers(tasks, cli, tmp_path):
    cli("export-tasks", "t.csv", "dimensions=[4,7]", "generations_per_run=3")
    expected = tasks[tasks["role"].isin(["train", "test"])].reset_index(drop=True)
    found = pd.read_csv(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=0)
    assert ".csv or .parquet" in cli("export-tasks", "t.xlsx", fails=True)


# Predictions in


def test_a_model_its_saved_row_and_a_bare_table_score_alike(bare, saved, tmp_path):
    path, fitted = saved
    shuffled = written(bare.sample(frac=1, random_state=0), tmp_path / "from R.csv")
    bare.to_parquet(tmp_path / "bare.parquet")
    rows = rows_of(path, shuffled, tmp_path / "bare.parquet", path)
    assert set(rows.index) == {"Ridge", "from R", "bare", "Ridge (2)"}
    for column in ("rde", "rde_low", "rde_dts", "skill", "failed"):
        assert set(rows[column]) == {fitted[column]}
    assert rows.loc["Ridge", "description"] == "ridge regression"
    assert rows.loc["Ridge", "time_ratio"] == pytest.approx(fitted["time_ratio"], rel=1e-5)
    assert np.isnan(rows.loc["bare", "time_ratio"])

    scores = surrobench.score(Ridge(), surrobench.reference_dataset(), **SUBSET)
    assert fitted["rde"] == pytest.approx(scores["rde"].mean())


def test_every_row_is_scored_on_the_subset():
    board = surrobench.benchmark(dimensions=[2, 3], generations_per_run=2).set_index("model")
    scores = surrobench.load_scores(surrobench.reference_dataset(), dimensions=[2, 3])
    lengths = scores.groupby("run_id")["generation"].transform("nunique")
    scores = scores[
        (scores["generation"] == lengths // 4) | (scores["generation"] == 3 * lengths // 4)
    ]
    expected = scores.groupby("model")["rde"].mean()
    pd.testing.assert_series_equal(board["rde"][expected.index], expected, check_names=False)
    assert set(board["subset"]) == {"dimensions 2, 3; 2 generations of each run"}


def test_missing_tasks_and_points_count_as_failed_fits(bare, tmp_path, capsys):
    first, second, third = bare["task"].unique()[:3]
    holes = bare[(bare["task"] != first) & ((bare["task"] != second) | (bare["point"] != 2))]
    holes = holes.assign(prediction=holes["prediction"].where(holes["task"] != third))
    row = rows_of(written(holes, tmp_path / "holes.csv")).iloc[0]
    assert (row["missing_tasks"], row["failed_fits"], row["tasks"]) == (2, 3, N_TASKS)
    assert "lacks some or all points of 2 tasks" in capsys.readouterr().err

    scores = surrobench.score(Ridge(), surrobench.reference_dataset(), **SUBSET)
    names = "test-v1/" + scores["run_id"] + "/" + scores["generation"].astype(str)
    expected = scores["rde"].where(~names.isin([first, second, third]), scores["chance"])
    assert row["rde"] == pytest.approx(expected.mean())


def test_no_score_and_no_skipping_is_taken_from_a_file(saved, tmp_path):
    path, fitted = saved
    table = pq.read_table(with_metadata(path, tmp_path / "a.parquet", rde=0.0))
    table = table.append_column("rde", pa.array(np.zeros(len(table))))
    status = pa.array(["too_few_points"] * len(table))
    pq.write_table(table.set_column(4, "status", status), tmp_path / "a.parquet")
    assert rows_of(tmp_path / "a.parquet")["rde"].item() == fitted["rde"]


TASK = "test-v1/dts-f01-2d-i11-s1/0"


@pytest.mark.parametrize(
    "text",
    [
        '"","task","point","prediction"\n"1","T",1,-1.5\n"2","T",2,2e-3\n"3","T",3,NA\n',
        '"task" "point" "prediction"\n"1" "T" 1 -1.5\n"2" "T" 2 0.002\n"3" "T" 3 NA\n',
        "\ufeffsep=;\r\nPrediction;Task;Point\r\n-1,5;T;1\r\n2,00E-03;T;2\r\n#NUM!;T;3\r\n;;\r\n",
        'task,point,prediction\nT,1,"-1,5"\nT,2,"0,002"\nT,3,\n',
        "task\tpoint\tprediction\tnote\nT\t1.0\t−1.5\ta\nT\t2.0\t2.0D-3\tb\nT\t3.0\tmissing\tc\n",
        "T,1,-1.5\nT,2,.002\nT,3,NaN",
        "task,role,point,prediction\nT,train,9,\nT,test,1,-1.5\nT,test,2,0.002\nT,test,3,\n",
    ],
    ids=["R", "write.table", "spreadsheet", "quoted", "tabs", "no header", "tasks"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_programs_save_them(text, encoding, tmp_path):
    text = text.replace('"T"', f'"{TASK}"').replace("T,", f"{TASK},").replace(";T;", f";{TASK};")
    (tmp_path / "p.csv").write_bytes(text.replace("T\t", f"{TASK}\t").encode(encoding))
    points = read_row(tmp_path / "p.csv").points
    assert list(points["task"]) == [TASK] * 3
    assert_array_equal(points[["point", "prediction"]], [[1, -1.5], [2, 0.002], [3, np.nan]])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(), min_size=1), st.sampled_from([",.", ";,", "\t.", "\t,", "|.", " ."]))
def test_any_number_is_read_exactly(folder, numbers, marks):
    frame = pd.DataFrame({"task": TASK, "point": 1, "prediction": numbers})
    frame.to_csv(folder / "any.csv", sep=marks[0], decimal=marks[1], na_rep="NA", index=False)
    assert_array_equal(read_row(folder / "any.csv").points["prediction"], numbers)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: pd.concat([frame, frame[5:6]]), r"point 6 of task .* is repeated"),
        (lambda frame: frame.assign(point=frame["point"] - 1), "row 2: point 0 is unknown"),
        (lambda frame: frame.assign(point=frame["point"] + 0.5), "point 1.5 is unknown"),
        (lambda frame: frame.assign(task=frame["task"] + "0"), "has no task"),
        (lambda frame: frame.assign(task=range(len(frame))), "has no task '0'"),
        (lambda frame: frame.replace("^test", "dev", regex=True), "for the split 'dev-v1'"),
        (lambda frame: frame.rename(columns={"prediction": "y"}), "needs the columns"),
        (lambda frame: frame.assign(prediction="1,234.5"), "row 2: .*thousands"),
        (lambda frame: frame.assign(prediction="__import__('os')"), "is no number"),
        (lambda frame: frame[:0], "holds no predictions"),
    ],
)
def test_a_wrong_table_is_refused(bare, tmp_path, change, message):
    with pytest.raises(UserError, match=message):
        rows_of(written(change(bare), tmp_path / "wrong.csv"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"split": "test-v2"}, "for the split 'test-v2'"),
        ({"checksum": "0" * 64}, "checksum"),
        ({"name": ["a"]}, "name must be a text"),
        ({"description": "a" * 3000}, "2,000 characters"),
        ({"dimensions": "all"}, "wrong type"),
        ({"generations_per_run": 1}, "outside the subset"),
        ({"settings": {"a": "\ud800"}}, "surrogates not allowed"),
        ({"format_version": 99}, "upgrade"),
    ],
)
def test_a_wrong_row_is_refused(saved, tmp_path, changes, message):
    with pytest.raises(UserError, match=message):
        rows_of(with_metadata(saved[0], tmp_path / "wrong.parquet", **changes))


def test_a_file_that_is_too_large_or_of_another_kind_is_refused(bare, saved, tmp_path, monkeypatch):
    bare.to_pickle(tmp_path / "pickled.csv")
    with pytest.raises(UserError, match="neither text nor Parquet"):
        read_row(tmp_path / "pickled.csv")
    monkeypatch.setattr(reader, "MAX_ROWS", 100)
    for path in (saved[0], written(bare, tmp_path / "large.csv")):
        with pytest.raises(UserError, match="too large"):
            read_row(path)


def test_a_files_texts_stay_text_and_every_caption_names_the_subset(saved, bare, cli, tmp_path):
    texts = dict.fromkeys(["name", "description", "reference", "trained_on"], HOSTILE)
    estimator = {"_target_": "surrobench.x.GaussianProcess", "kernel": {"_target_": 1}}
    with_metadata(saved[0], tmp_path / "a.parquet", settings={"estimator": estimator}, **texts)
    written(bare[20:], tmp_path / "b.csv")
    subset = ["dimensions=[4,7]", "generations_per_run=3"]
    printed = cli("benchmark", "predictions=[a.parquet,b.csv]", *subset, "out=paper")
    assert "missing)" in printed

    report = tmp_path / "paper/report"
    assert "<script>alert" not in (report / "index.html").read_text(encoding="utf-8")
    assert "'=1+1" in (report / "leaderboard_declarations.csv").read_text(encoding="utf-8")
    captions = [path for path in report.glob("*.tex") if path.stem != "models"]
    assert len(captions) >= 9
    for path in captions:
        text = path.read_text(encoding="utf-8")
        assert "\\input{x}" not in text
        assert "3 generations of each run" in text, path.name
    scores = pd.read_parquet(report / "scores.parquet")
    assert set(scores.groupby("model").size()) == {N_TASKS}
    assert scores[scores["model"] == "b"]["mse"].isna().all()


# One format for every row


def test_a_saved_row_says_what_a_reader_must_know(saved):
    info = read_row(saved[0]).info
    assert (info.name, info.reference, info.split) == ("Ridge", "a textbook", "test-v1")
    assert info.checksum.startswith("a69212693a65")
    assert (info.dimensions, info.generations_per_run) == ([4, 7], 3)
    assert info.settings["estimator"]["alpha"] == "1.0"
    assert info.settings["selection"]["method"] == "neighbour_rank"
    assert info.versions["surrobench"] == surrobench.__version__
    assert (pd.read_parquet(saved[0])["seconds"] > 0).all()


def test_save_replaces_no_other_file(tmp_path, bare):
    bare.to_parquet(tmp_path / "mine.parquet")
    with pytest.raises(UserError, match="holds no saved predictions"):
        surrobench.benchmark(Ridge(), save=tmp_path / "mine.parquet")
    with pytest.raises(UserError, match="one entry for each"):
        surrobench.benchmark(Ridge(), Ridge(), save=tmp_path / "both.parquet")


def test_a_row_is_not_lost_to_a_smaller_one_or_to_the_tasks(saved, tmp_path):
    path = with_metadata(saved[0], tmp_path / "row.parquet", name="linear\x1b ")
    content = path.read_bytes()
    with pytest.raises(UserError, match="holds saved predictions"):
        surrobench.export_tasks(path)
    assert list(rows_of(path, save=path, dimensions=4).index) == ["linear (2)"]
    assert [file.read_bytes() for file in tmp_path.glob("*.earlier")] == [content]


def check_public_rows():
    """Each file in results/rows must be fit for the public leaderboard."""
    rows = [read_row(path) for path in shipped_results.row_files()]
    names = [*shipped_results.shipped_models(), *(row.info.name for row in rows)]
    assert len(set(names)) == len(names)
    board = surrobench.benchmark().set_index("model")
    for row in rows:
        assert row.path.stat().st_size < 1e6
        assert row.info.description
        assert row.info.reference
        assert board.loc[row.info.name, "missing_tasks"] == 0
    return board


def test_the_public_rows():
    assert set(shipped_results.shipped_models()) <= set(check_public_rows().index)


def test_one_file_adds_a_row_which_equals_the_shipped_scores(saved, tmp_path, monkeypatch, request):
    results = shutil.copytree(shipped_results.RESULTS, tmp_path / "results")
    texts = {"label": "new", "description": "least squares", "reference": "Gauss"}
    surrobench.benchmark("linear", save=results / "rows/new.parquet", jobs=1, **texts)
    monkeypatch.setattr(shipped_results, "RESULTS", results)
    leaderboard_rows.shipped_rows.cache_clear()
    request.addfinalizer(leaderboard_rows.shipped_rows.cache_clear)

    board = check_public_rows()
    assert board.loc["new", "rde"] == pytest.approx(board.loc["linear", "rde"], abs=1e-3)
    assert not board["given"].any()

    shutil.copy(with_metadata(saved[0], tmp_path / "part.parquet"), results / "rows")
    leaderboard_rows.shipped_rows.cache_clear()
    with pytest.raises(AssertionError, match="== 0"):
        check_public_rows()


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_the_how_to_in_r(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    printed = follow_page("how-to/other-languages.md", tmp_path)
    assert "PASSED" in printed
    assert "10 of 10 refitted tasks have the file's ranking" in printed
    board = pd.read_parquet(tmp_path / "data/benchmark/report/leaderboard.parquet")
    rows = board.set_index("model")
    assert rows.loc["kernel", "failed_fits"] == 0
    assert rows.loc["kernel", "rde"] < rows.loc["linear", "rde"]
    assert read_row(tmp_path / "kernel.parquet").info.description.endswith("in R")
