"""The names in the manual are those of the code."""

import ast
import builtins
import inspect
import re
from functools import cache

import pytest
import yaml

import surrobench
from support import ROOT
from surrobench.cli.help import COMMANDS
from surrobench.dataset import schemas

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/findings/*.md")),
    *sorted(ROOT.glob("docs/how-to/*.md")),
    *sorted(ROOT.glob("docs/reference/*.md")),
]
NAMES_OF_OTHER_LIBRARIES = {
    *("BaggingRegressor", "GridSearchCV", "StackingRegressor", "TransformedTargetRegressor"),
    *("RandomForestRegressor", "make_pipeline", "mean_absolute_error", "r2_score"),
    *("NotPSDError", "ScaleKernel", "SingleTaskGP"),
    *("OptimizeResult", "read_parquet", "to_csv"),
    *("CmaEsSampler", "HyperbandPruner", "n_jobs"),
    *("PartialFixedSampler", "constraints_func", "set_constraint"),
    *("fmin_con2", "scaling_of_variables", "typical_x"),
    *("ParametersLogger", "n_eval", "n_gen"),
}
# The code joins these names from their parts.
JOINED_NAMES = {
    *("f8_bounded", "f8_bounded_gauss", "ioh_f8"),
    *("gp_ann_KERNEL", "gp_ann_authors_KERNEL"),
    *("leaderboard_rde_by_dimension", "table2_by_run", "table3_by_run"),
}


def code_spans(page):
    """Return the texts between backticks, outside of code blocks."""
    text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    return [span for _, span in re.findall(r"(`+)(.+?)\1", text, flags=re.S)]


def code_blocks(page):
    return re.findall(r"^```\w+\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def words_in(text):
    return set(re.findall(r"[A-Za-z_]\w*", text))


def names_that_users_meet(source):
    """Yield the names in strings, of arguments, and of classes and their members.

    A docstring can name what does not exist, and a user cannot call a private module's function.
    """
    tree = ast.parse(source)
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and id(node) not in docstrings:
            yield from words_in(str(node.value))
        elif isinstance(node, ast.arg | ast.keyword):
            yield node.arg
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.ClassDef):
            yield node.name
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.AnnAssign | ast.Assign):
                    yield from words_in(ast.unparse(member).partition("=")[0])


@cache
def names_in_the_project():
    names = {*surrobench.__all__, *dir(builtins), *surrobench.benchmark().columns}
    names.update(surrobench.applied_problems())
    for path in (ROOT / "pipeline").rglob("*.py"):
        names.update(names_that_users_meet(path.read_text(encoding="utf-8")))
    for path in (ROOT / "conf").rglob("*.yaml"):
        names |= words_in(str(yaml.safe_load(path.read_text(encoding="utf-8"))))
    for folder in ("benchmarks", "conf", "leaderboard", "pipeline", "studies", "tests"):
        names |= {path.stem for path in (ROOT / folder).rglob("*")}
    return names


def unknown_names(spans, local_names=()):
    """Only words with an underscore or a capital inside are surely names, and not English."""
    words = words_in(" ".join(span for span in spans if "*" not in span))
    names = {word for word in words if re.search(r"[a-z0-9]_[a-z]|[a-z][A-Z]", word)}
    return (
        names - names_in_the_project() - NAMES_OF_OTHER_LIBRARIES - JOINED_NAMES - set(local_names)
    )


@pytest.mark.slow
def test_a_name_that_does_not_exist_is_found():
    assert unknown_names(["chance_level", "distance_level", "AskTel"]) == {"chance_level", "AskTel"}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_name_exists(page):
    # A page may refer to what its own examples define.
    local_names = words_in(" ".join(code_blocks(page))) if page.stem != "api" else ()
    assert unknown_names(code_spans(page), local_names) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_calls_commands_keys_and_paths_exist(page):
    spans = code_spans(page)
    text = "\n".join([*spans, *code_blocks(page)])

    modules = {path.stem for path in (ROOT / "pipeline" / "surrobench").iterdir()}
    calls = set(re.findall(r"\bsurrobench\.(\w+)", text))
    assert calls - {*surrobench.__all__, *modules, "git"} == set()

    commands = set(re.findall(r"^surrobench ([a-z]+)", text, flags=re.M))
    assert commands - set(COMMANDS) == set()

    study = yaml.safe_load((ROOT / "conf" / "config.yaml").read_text(encoding="utf-8"))["study"]
    keys = set(re.findall(r"(?<![\w/])study\.(\w+)(?==|$)", text, flags=re.M))
    assert keys - {*study, "name", "py"} == set()

    folders = "benchmarks|conf|docs|leaderboard|pipeline|studies|tests"
    paths = [span for span in spans if re.fullmatch(rf"({folders})/[\w/.-]*", span)]
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_keywords_of_public_calls_exist(page):
    for span in code_spans(page):
        call = re.fullmatch(r"(?:surrobench\.)?(\w+)\(([^()]*)\)", span)
        if call is None or call[1] not in surrobench.__all__:
            continue
        function = getattr(surrobench, call[1])
        known = {*inspect.signature(function).parameters, *words_in(function.__doc__)}
        assert set(re.findall(r"(?:^|, )(\w+)=", call[2])) <= known, span


def test_every_column_of_the_dataset_is_documented():
    documented = words_in(" ".join(code_spans(ROOT / "docs" / "reference" / "data.md")))
    for schema in (schemas.RUNS, schemas.GENERATIONS, schemas.POINTS):
        assert set(schema.names) - documented == set()


@pytest.mark.slow
def test_every_file_of_a_report_is_documented(finished_study):
    spans = code_spans(ROOT / "docs" / "reference" / "report.md")
    documented = {span.split(".")[0].strip("/") for span in spans}
    written = {
        re.sub(r"(_by_run)?_p_values|_caption", "", path.name.split(".")[0])
        for path in (finished_study / "report").rglob("*")
        if path.parent.name != "plots"
    }
    assert written - documented == set()
