"""The texts that `--help` prints. The manual's page on the commands is generated from them."""

from typing import NamedTuple

from surrobench.importers import limits


class CommandHelp(NamedTuple):
    summary: str
    """The command's line in the list of commands."""
    usage: str
    """What follows the command's name."""
    details: str
    """The text below the options."""


# Groups of example overrides, which several commands share.
_EXECUTION = """\
  out=data                             the folder for the results
  jobs=2                               the number of worker processes; default one per core
  executor=local|dask|slurm|pbs        where the workers run
  seed=1                               the seed of the runs and the fits
  recompute=true                       compute everything again, even if it is in the cache"""
_SUBSET = "  study.functions=[1,8]  study.dimensions=[2,5]  study.instances=[11]"
_PROBLEMS = f"""\
  study=smoke|quick|standard|paper     the size of the study; default quick
{_SUBSET}
  study.budget_per_dimension=250       a run's budget is this number times the dimension
  study.suite=bbob|applied             the test problems
  study.objective=my_file.my_function  a function of your own in place of the test problems
  study.noise=gauss|uniform|cauchy     add noise to the values
  study.bounds=[-5,5]                  evaluate no point outside these bounds"""
_MODELS = """\
  study.models=[auto,rf]               the models to replay
  model=gp kernel=se                   one model in place of that list
  study.generations_per_run=20         how many generations of each run are replayed
  engine=compiled|gpytorch             the implementation of the GPs"""
_ANALYSIS = """\
  metric=rde|skill|kendall_tau|mse|my_file.my_function
                                       the metric that the tables show and the tests use
  compare=[gp_*]                       analyze only these models; * is a wildcard
  significance=0.05                    the significance level of the tests
  study.weights=generation|cell        what has equal weight in a mean: each generation, or each
                                       combination of a function and a dimension
  'names={gp_se: GP, rf: Forest}'      names for the models in the summary and the figures"""
_TASKS = """\
  split=test|dev                       the dev split is for tuning, and is recorded on first use
  dimensions=[2,3]                     only the tasks in these dimensions
  generations_per_run=2                only this many of each run's twelve tasks"""
_USAGE_WITH_SWEEPS = "[-m] [key=value ...]"

COMMANDS = {
    "benchmark": CommandHelp(
        "score models on the test split, and show them on the leaderboard",
        "[-m] [model=LABEL] [key=value ...]",
        f"""\
The runs of the test split ship with surrobench, so you need not record any. If you name no model,
the command shows the leaderboard of the built-in models.

The report is written to data/benchmark/report. With out=DIR it is written to DIR/report, or to
DIR/benchmark/report if DIR holds a study.

overrides:
  model=rf model.n_trees=20            a built-in model, or one from your --config-dir
  study.models=[mine,other]            several models
  selection=tk                         how the training set is chosen
  preprocessing=whitened|raw           how points and values are transformed before a fit
  time_limit=10                        the seconds allowed for one fit and its prediction
  'names={{gp_se: GP, rf: Forest}}'      names for the models in the tables and the figures
{_EXECUTION}

options:
  predictions=[a.csv,b.parquet]        files of predictions to score beside the models
  save=row.parquet                     write the model's or the file's row; a list for several
  label=NAME  description=TEXT  reference=TEXT  trained_on=TEXT
                                       what the row declares
{_TASKS}""",
    ),
    "export-tasks": CommandHelp(
        "write the benchmark's tasks as one table, for a model that runs elsewhere",
        "FILE [key=value ...]",
        f"""\
FILE ends in .csv or .parquet. Score the predictions with: surrobench benchmark predictions=FILE

options:
{_TASKS}
  selection=tk  preprocessing=raw      how the training sets are made
  context=true                         also write the mean, the step size, C and the archive""",
    ),
    "verify": CommandHelp(
        "test that a file's predictions are a model's, and that its score holds on fresh runs",
        "FILE model=LABEL [key=value ...]",
        """\
It prints its evidence, and exits with a non-zero status if the file fails.

options:
  tasks=200  runs=80                   how many tasks are fitted again, and how many runs are made
  seed=1                               repeat an earlier verification; by default it is random
  jobs=2                               the number of worker processes; default one per core
  selection=tk  preprocessing=raw      as in benchmark; default what the file declares""",
    ),
    "run": CommandHelp(
        "run all three stages of a study: record, replay and analyze",
        _USAGE_WITH_SWEEPS,
        f"overrides:\n{_PROBLEMS}\n{_MODELS}\n{_ANALYSIS}\n{_EXECUTION}",
    ),
    "record": CommandHelp(
        "run the optimizer on the study's problems, and store every generation",
        _USAGE_WITH_SWEEPS,
        f"""\
overrides:
{_PROBLEMS}
  optimizer=dts                        one optimizer in place of the study's list
  append=true                          keep the runs recorded before, and add the new ones
{_EXECUTION}""",
    ),
    "replay": CommandHelp(
        "let each model predict the recorded generations, and store its predictions",
        _USAGE_WITH_SWEEPS,
        f"""\
overrides:
{_MODELS}
{_EXECUTION}

to replay only some of the runs:
{_SUBSET}

to replay every combination of some settings in one sweep:
  surrobench replay -m model=gp,gp_ann kernel=se,rq""",
    ),
    "analyze": CommandHelp(
        "score the predictions and write the report",
        "[key=value ...]",
        f"""\
overrides:
{_ANALYSIS}
  out=data                             the folder of the study
  jobs=1                               use no worker processes; by default, a large report is
                                       written with their help if there are several cores

to analyze only some of the runs:
{_SUBSET}""",
    ),
    "confirm": CommandHelp(
        "let the best models drive the optimizer, and count the evaluations that they save",
        "[key=value ...]",
        f"""\
overrides:
  study.models=[auto,gp_se]            the models to confirm; default the best three. The model
                                       that drove the dataset's runs is always added
  run_on_factor=10                     a run may use this many times its budget to reach the
                                       targets that another run has reached
{_EXECUTION}

to confirm on other problems than those of the dataset:
{_PROBLEMS}""",
    ),
    "import": CommandHelp(
        "add your own runs to the dataset",
        "FILE_OR_FOLDER... [out=DIR] [option=value ...]",
        f"""\
The runs are added to the dataset in the folder out, which by default is the one that your config
names, or data. A run that is already in the dataset is not added again. If a file is invalid, the
dataset stays unchanged.

files that can be imported:
  a log with one row for each evaluation (generation, x0, x1..., value): CSV, .xlsx, JSON, Parquet
  a table from Optuna's trials_dataframe()
  a .dat file of IOHexperimenter that holds every evaluation
  a .mat file (v7 or v7.3) of the original DTS-CMA-ES, or its .npz form
  a checkpoint of surrobench.minimize
  a .journal file that a killed Recorder has left in out/journals

options for logs:
  generation=NAME  value=NAME  coordinates=A,B,C
                               the names of these columns, if they are not recognized
  popsize=N                    the number of rows in a generation, if no column numbers the
                               generations; without this option, such a log is cut into windows
  log=NAME,NAME                the coordinates that were sampled on a logarithmic scale
  run=NAME  restart=NAME       the columns that tell runs or restarts apart; the value none
                               ignores such a column
  order=restarts|runs|sort     what it means if the generation number falls: a restart, a new
                               run, or rows that have to be sorted
  maximize=true                higher values are better; they are stored with the opposite sign
  failed=TEXT,TEXT             further words or numbers that mark a failed evaluation
  state=logged|reconstruct     use the columns sigma, mean and C, or estimate them from the points
  delimiter=comma|semicolon|tab|space  decimal=point|comma  encoding=NAME
                               how a text file is written, if that is not recognized
  problem=NAME                 the problem's name in reports; default own

options for .mat and .npz files:
  instance=N                   the BBOB instance, if it cannot be found from the file's values

options for both:
  optimizer=NAME               the optimizer's label
  mu=N                         the number of parents; default half the population

limits: {limits.MAX_TEXT_BYTES / 1e6:,.0f} MB of text or {limits.MAX_BYTES / 1e6:,.0f} MB of \
unpacked data in a file, and {limits.MAX_ROWS:,} rows in a log""",
    ),
    "check": CommandHelp(
        "try a model or an evolution control on hard test cases, and report what is wrong",
        "LABEL... [key=value ...]",
        "Name a model by its label, as in rf, or by an override, as in model=rf. Name an\n"
        "evolution control as in optimizer=dts. This needs no dataset.\n"
        "It exits with a non-zero status if any check fails.",
    ),
    "list": CommandHelp(
        "list the models, kernels, optimizers, studies, selections and metrics",
        "[models|kernels|optimizers|studies|selections|metrics]",
        "The lists include your own config files. Each is described by its opening comment.",
    ),
    "init": CommandHelp(
        "make a working folder with conf/, dvc.yaml and the notebooks",
        "[FOLDER]",
        "FOLDER defaults to the current folder. Existing files are not overwritten. Commands that\n"
        "you run in the folder then read their settings from its conf/.",
    ),
    "restore": CommandHelp(
        "bring back results that a later command has moved to out/superseded",
        "[NAME] [out=DIR]",
        "NAME is a folder in out/superseded. The default is the latest one that holds a dataset,\n"
        "or else the latest of all. The results that it replaces move to out/superseded in turn.",
    ),
    "export": CommandHelp(
        "write the runs in COCO's format",
        "[out=DIR]",
        "The files replace those in out/coco. Only BBOB runs without noise or bounds are exported.",
    ),
    "cache": CommandHelp(
        "show the size of the cache, or delete its unused entries",
        "[prune [--days N]] [out=DIR]",
        "Without prune, the command shows the number and the size of the cached shards. With\n"
        "prune, it deletes those that are damaged or have not been used for N days (default 30).",
    ),
    "settings": CommandHelp(
        "write the settings that DVC's stages depend on",
        "--params params.yaml",
        "DVC runs this command as the first stage in dvc.yaml. It writes one file of settings for\n"
        "each later stage, so that DVC repeats a stage only if that stage's settings have changed.",
    ),
}
