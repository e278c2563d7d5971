"""What each command calls in `api`, and what it prints.

Every function imports what it needs itself, so that no command waits for another's libraries.
"""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from surrobench.cli.keywords import parse_values, split_keywords, with_one_file
from surrobench.errors import UserError

_DEFAULT_PRUNE_DAYS = 30
_BYTES_PER_MB = 1e6
# These are arguments of the Python calls, and no keys of the config.
_SUBSET_KEYWORDS = ("split", "dimensions", "generations_per_run")
_BENCHMARK_KEYWORDS = (
    *_SUBSET_KEYWORDS,
    *("predictions", "save", "label", "description", "reference", "trained_on"),
)
_EXPORT_KEYWORDS = (*_SUBSET_KEYWORDS, "preprocessing", "selection", "context")
_VERIFY_KEYWORDS = ("model", "tasks", "runs", "seed", "jobs", "preprocessing", "selection")


def dispatch(options: Namespace) -> None:
    """Run `options.command`. `options.arguments` holds its overrides, files or names."""
    if "DVC_STAGE" in os.environ:
        from surrobench.execution.worker import die_with_parent

        # DVC leaves a stage running when it is killed itself.
        die_with_parent(os.getppid())
    if options.days is not None and "prune" not in options.arguments:
        print("note: --days has no effect, except on cache prune", file=sys.stderr)

    if options.cfg or options.info:
        _show_config(options)
    else:
        _HANDLERS[options.command](options)


def _run_stage(options: Namespace) -> list[Any]:
    from surrobench.api.stages import perform

    return perform(options.command, options.arguments, **_config_options(options))


def _run_stage_and_print_report(options: Namespace) -> None:
    for report in _run_stage(options):
        print(report)


def _benchmark(options: Namespace) -> None:
    from surrobench.workflows.command import Command

    overrides, keywords = split_keywords(options.arguments, _BENCHMARK_KEYWORDS)
    requests = Command.parse("benchmark", overrides, **_config_options(options)).requests()

    from surrobench.workflows.benchmark import benchmark_request
    from surrobench.workflows.benchmark_arguments import BenchmarkOptions

    for request in requests:
        print(benchmark_request(request, BenchmarkOptions.of(**parse_values(keywords))))


def _export_tasks(options: Namespace) -> None:
    path, keywords = with_one_file(options.command, options.arguments, _EXPORT_KEYWORDS)

    from surrobench.api.rows import export_tasks

    print(f"Tasks: {export_tasks(path, config_dir=options.config_dir, **keywords)}")


def _verify(options: Namespace) -> None:
    path, keywords = with_one_file(options.command, options.arguments, _VERIFY_KEYWORDS)
    if "model" not in keywords:
        raise UserError("verify needs the model that made the file; add model=LABEL")

    from surrobench.api.rows import verify

    result = verify(path, config_dir=options.config_dir, **keywords)
    print(result)
    if not result.passed:
        raise UserError(f"{path} has failed the verification; the lines above say why")


def _show_config(options: Namespace) -> None:
    from surrobench.workflows.command import Command

    overrides, _ = split_keywords(
        options.arguments, _BENCHMARK_KEYWORDS if options.command == "benchmark" else ()
    )
    jobs = Command.parse(options.command, overrides, **_config_options(options)).jobs()

    from surrobench.config.display import format_config, show_info

    if options.info:
        show_info(jobs[0], options.info)
    else:
        print("---\n".join(format_config(job, options.cfg) for job in jobs), end="")


def _import(options: Namespace) -> None:
    from surrobench.api.folders import import_runs
    from surrobench.workflows.command import Command

    paths, keywords = split_keywords(options.arguments)
    command = Command.parse("import", [], keywords.pop("out", None), config_dir=options.config_dir)
    out = command.jobs()[0].out
    import_runs(*paths, out=out, **keywords)


def _check(options: Namespace) -> None:
    from surrobench.api.scoring import check_models

    results = check_models(*options.arguments, **_config_options(options))
    for label, checks in results.groupby("model", sort=False):
        print(label)
        for check in checks.itertuples():
            outcome = "ok" if check.passed else "FAILED"
            print(f"  {outcome:<8}{check.subject:<34}{check.detail}")

    failed = results[~results["passed"]]
    if not failed.empty:
        labels = ", ".join(failed["model"].unique())
        raise UserError(f"{labels} failed {len(failed)} of the checks; the lines above say why")


def _list(options: Namespace) -> None:
    from surrobench.api.project import available
    from surrobench.workflows.project import KINDS

    for kind in options.arguments or KINDS:
        descriptions = available(kind, options.config_dir)
        print(f"{kind}:")
        for name, description in descriptions.items():
            print(f"  {name:<20}{description}".rstrip())


def _init(options: Namespace) -> None:
    from surrobench.api.project import init

    if len(options.arguments) > 1:
        raise UserError("init takes one folder")
    folder = options.arguments[0] if options.arguments else "."
    new_files = init(folder)
    print(f"init: {len(new_files)} new files in {folder}; there, try: surrobench run study=smoke")


def _restore(options: Namespace) -> None:
    from surrobench.api.folders import restore

    overrides = list(options.arguments)
    name = None
    if overrides and "=" not in overrides[0]:
        name = overrides.pop(0)
    print(f"restored {restore(name, _out(options, overrides))}")


def _export(options: Namespace) -> None:
    from surrobench.api.folders import export_runs

    for optimizer, folder in export_runs(_out(options, options.arguments)).items():
        print(f"{optimizer}: {folder}")


def _cache(options: Namespace) -> None:
    overrides = list(options.arguments)
    if "prune" in overrides:
        overrides.remove("prune")
        days = _DEFAULT_PRUNE_DAYS if options.days is None else options.days
        _prune_cache(_out(options, overrides), days)
    else:
        _show_cache(_out(options, overrides))


def _prune_cache(out: Path, days: float) -> None:
    from surrobench.api.folders import prune_cache

    count, size = prune_cache(out, days)
    megabytes = size / _BYTES_PER_MB
    print(f"deleted {count:,} entries ({megabytes:.1f} MB), damaged or unused for {days:g} days")


def _show_cache(out: Path) -> None:
    from surrobench.api.folders import cache_contents

    contents = cache_contents(out)
    total_count = sum(count for count, _ in contents.values())
    total_size = sum(size for _, size in contents.values())
    total = (f"in all, in {out / 'cache'}", (total_count, total_size))
    for name, (count, size) in [*sorted(contents.items()), total]:
        print(f"{count:>9,} {size / _BYTES_PER_MB:>10.1f} MB  {name}")


def _config_options(options: Namespace) -> dict[str, Any]:
    return {
        "multirun": options.multirun,
        "config_dir": options.config_dir,
        "params": options.params,
    }


def _out(options: Namespace, overrides: list[str]) -> Path:
    """Return the folder for a command that reads no other setting. Others get a note."""
    from surrobench.workflows.command import Command

    command = Command.parse(options.command, overrides, **_config_options(options))
    return command.requests()[0].out


_HANDLERS: dict[str, Callable[[Namespace], object]] = {
    "run": _run_stage_and_print_report,
    "record": _run_stage,
    "replay": _run_stage,
    "analyze": _run_stage_and_print_report,
    "confirm": _run_stage_and_print_report,
    "benchmark": _benchmark,
    "export-tasks": _export_tasks,
    "verify": _verify,
    "import": _import,
    "check": _check,
    "list": _list,
    "init": _init,
    "restore": _restore,
    "export": _export,
    "cache": _cache,
    "settings": _run_stage,
}
