"""A project folder: the files that `surrobench init` copies, and the choices in its `conf/`."""

import os
import re
import sys
from itertools import takewhile
from pathlib import Path

from surrobench.config.overrides import config_folders, group_files
from surrobench.errors import UserError, check_choice
from surrobench.paths import PROJECT

# What `surrobench list` takes, and the config key that chooses one of them.
KINDS = {
    "models": "model",
    "kernels": "kernel",
    "optimizers": "optimizer",
    "studies": "study",
    "selections": "selection",
    "metrics": "metric",
}
_TEMPLATE_FILES = (
    "conf/**/*.yaml",
    "notebooks/*.ipynb",
    "dvc.yaml",
    "params.yaml",
    "pipeline/stage",
    "pipeline/by_model.json",
    "data/README.md",
    ".dvc/config",
    ".dvc/.gitignore",
    ".dvcignore",
    ".gitignore",
)
_DVC_CONFIG_WITHOUT_GIT = "# Delete this file after `git init`.\n[core]\n    no_scm = true\n"


def describe_choices(kind: str, config_dir: Path | str | None) -> dict[str, str]:
    """Return the name and the description of each choice of one of KINDS."""
    check_choice("kind", kind, KINDS)
    if kind == "metrics":
        from surrobench.metrics import METRICS

        return {name: metric.meaning for name, metric in METRICS.items()}

    files = group_files(config_folders(config_dir), KINDS[kind])
    return {name: _first_comment(path) for name, path in files.items()}


def _first_comment(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = takewhile(lambda line: line.startswith("# "), lines)
    return " ".join(word for line in comment for word in line.removeprefix("# ").split())


def copy_template(folder: Path) -> list[Path]:
    """Copy the files of a project that the folder lacks, and return the new ones."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; name a folder")

    written = []
    for pattern in _TEMPLATE_FILES:
        for source in sorted(PROJECT.glob(pattern)):
            target = folder / source.relative_to(PROJECT)
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_text(_text_for_installed_package(source), encoding="utf-8")
                written.append(target)

    if folder / ".dvc/config" in written and not _is_in_git_repository(folder):
        (folder / ".dvc/config.local").write_text(_DVC_CONFIG_WITHOUT_GIT)
    return written


def _text_for_installed_package(source: Path) -> str:
    """In a user's project, the package's source and its Python lie outside the folder."""
    text = source.read_text(encoding="utf-8")
    if source.name == "dvc.yaml":
        return re.sub(r" +- pipeline/surrobench.*\n", "", text)
    if source.name == "stage":
        return text.replace("$root/.venv/bin", os.path.dirname(sys.executable))
    return text


def _is_in_git_repository(folder: Path) -> bool:
    folder = folder.resolve()
    return any((parent / ".git").exists() for parent in [folder, *folder.parents])
