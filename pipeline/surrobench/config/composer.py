"""Hydra's composition and override grammar, with one-line errors and no global state."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from surrobench.errors import UserError, check_choice

_PACKAGE = Path(__file__).resolve().parents[1]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
GROUPS = ("study", "model", "kernel", "optimizer", "selection", "executor")
_MAX_JOBS = 10_000


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~").strip()


def value_of(overrides: Iterable[str], key: str) -> str | None:
    """The last value given for the key."""
    values = [item.partition("=")[2].strip("'\"") for item in overrides if key_of(item) == key]
    return values[-1] if values else None


def last_of_each(overrides: Iterable[str]) -> list[str]:
    return list({key_of(override): override for override in overrides}.values())


def plain(node: Any) -> Any:
    """A config node as resolved lists and dictionaries."""
    if not OmegaConf.is_config(node):
        return node
    with _plain_errors():
        return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


def select(config: DictConfig, key: str) -> Any:
    with _plain_errors():
        return plain(OmegaConf.select(config, key, throw_on_missing=True))


class Composer:
    """The built-in configuration, with the user's own folder in front of it."""

    def __init__(self, config_dir: Path | str | None = None) -> None:
        search_path = create_config_search_path(str(BUILT_IN))
        folders = [Path.cwd(), BUILT_IN / "model"]
        if config_dir is not None:
            own = Path(config_dir).resolve()
            if not own.is_dir():
                raise UserError(f"config folder {config_dir} does not exist; check --config-dir")
            search_path.prepend("user", f"file://{own}")
            folders += [own, own / "model"]
        # Where `_target_` finds the user's own files. Appended, so that none hides a library.
        sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
        self.loader = ConfigLoaderImpl(search_path)
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._defaults = yaml.safe_load((BUILT_IN / "config.yaml").read_text(encoding="utf-8"))

    def options(self, group: str) -> list[str]:
        return self.loader.get_group_options(group)

    def jobs(self, overrides: Sequence[str], multirun: bool) -> list[list[str]]:
        """The overrides of each job of a sweep."""
        parser = OverridesParser.create(self.loader)
        parsed, count = [], 1
        for override in overrides:
            try:
                parsed.append(parser.parse_override(override))
            except HydraException:
                raise UserError(
                    f"cannot read {override!r}; write key=value, lists as key=[1,2], and put "
                    "quotes around text with special characters: \"key='a (b)'\""
                ) from None
            if parsed[-1].is_sweep_override():
                if not multirun:
                    raise UserError(f"{override} is a sweep; add -m, or write a list as [a,b]")
                with _plain_errors():
                    values = zip(range(_MAX_JOBS + 1), parsed[-1].sweep_iterator(), strict=False)
                    count *= sum(1 for _ in values)
        if not 0 < count <= _MAX_JOBS:
            raise UserError(f"a sweep must have from 1 to {_MAX_JOBS:,} jobs; change its values")
        if not multirun:
            return [list(overrides)]
        with _plain_errors():
            return [list(job) for job in BasicSweeper.split_arguments(parsed, None)[0]]

    def compose(self, overrides: Iterable[str]) -> DictConfig:
        chosen = tuple(last_of_each(overrides))
        if chosen not in self._composed:
            for override in chosen:
                self._check_override(override)
            config = self.load(chosen, RunMode.RUN)
            self._check_keys(map(str, config), "")
            if not isinstance(config.study, DictConfig):
                raise UserError("study must name a file in conf/study, as in study=quick")
            self._check_keys(map(str, config.study), "study.")
            self._composed[chosen] = config
        return self._composed[chosen]

    def load(self, overrides: Iterable[str], mode: RunMode) -> DictConfig:
        with _plain_errors():
            return self.loader.load_configuration("config", last_of_each(overrides), mode)

    def _check_override(self, override: str) -> None:
        key = key_of(override)
        if key in GROUPS:
            check_choice(key, value_of([override], key), self.options(key))
        top, *rest = key.replace("/", ".").split(".")
        self._check_keys([top], "")
        if top == "study":
            self._check_keys(rest[:1], "study.")

    def _check_keys(self, keys: Iterable[str], prefix: str) -> None:
        top_level = {*self._defaults, *GROUPS, "hydra"} - {"defaults"}
        known = sorted(self._defaults["study"] if prefix else top_level)
        for key in keys:
            if key not in known:
                close = difflib.get_close_matches(key, known, 1)
                hint = f"did you mean {prefix}{close[0]}?" if close else f"keys: {', '.join(known)}"
                raise UserError(f"unknown key {prefix}{key}; {hint}")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except yaml.YAMLError as error:
        raise UserError(f"invalid YAML: {' '.join(str(error).split())}; correct it") from None
    except (HydraException, OmegaConfBaseException, ValueError, OSError) as error:
        first = (str(error) or str(error.__cause__)).strip().splitlines()[0].rstrip(".")
        if first.startswith("Could not override"):
            key = first.split("'")[1]
            raise UserError(f"unknown key {key}; check it, or add it as +{key}=...") from None
        raise UserError(f"invalid configuration: {first}; correct the file or override") from None
