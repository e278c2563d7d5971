"""Public calls about the installation: what is built in, and a project folder to work in."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from surrobench.paths import expand_home
from surrobench.workflows import project


def available(kind: str, config_dir: Path | str | None = None) -> dict[str, str]:
    """List what can be chosen by name, like the command `surrobench list`.

    Parameters
    ----------
    kind : {"models", "kernels", "optimizers", "studies", "selections", "metrics"}
        What to list.
    config_dir : str or pathlib.Path, optional
        A folder of your own config files, which are listed with the built-in ones.

    Returns
    -------
    dict of str to str
        Each name with its description, which is the comment at the top of its config file.

    Raises
    ------
    UserError
        If `kind` is unknown, or `config_dir` does not exist.
    """
    return project.describe_choices(kind, config_dir)


def applied_problems() -> dict[str, Any]:
    """Return the twelve problems of `study.suite=applied`.

    Returns
    -------
    dict of str to callable
        Each problem by its name. It is a function of one point, with the attributes `lower` and
        `upper` (its bounds), `f_opt` (its optimal value) and `half`. That is "tuning" if
        `optimizer=auto` was tuned on the problem, and "reporting" if it was held out.
    """
    from surrobench.problems.applied import SUITE

    return dict(SUITE)


def init(folder: Path | str = ".") -> list[Path]:
    """Make a project folder with `conf/`, the notebooks and DVC's files.

    Files that are there already stay as they are.

    Parameters
    ----------
    folder : str or pathlib.Path, default "."
        Where the project goes. It is made if it does not exist.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    UserError
        If `folder` is a file.
    """
    return project.copy_template(expand_home(folder))
