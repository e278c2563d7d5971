"""Compose configs with Hydra, with one-line errors and without global state.

This is the only module that uses `hydra._internal`, which is why pyproject.toml pins Hydra's minor
version. The public `initialize` and `compose` share one loader per process, so they fail inside a
user's own Hydra app and in a second thread. They also offer no `--info`, and cannot apply overrides
without composing anew, which takes a hundred times as long.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override as HydraOverride
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from surrobench.config.overrides import Override, Overrides, group_files
from surrobench.config.user_modules import make_importable
from surrobench.errors import UserError, check_choice
from surrobench.paths import BUILT_IN_CONF

_MAX_JOBS = 10_000


class Composer:
    """Hydra's loader for some config folders, of which the built-in one is the last."""

    def __init__(self, folders: Sequence[Path]) -> None:
        setup_globals()
        self.folders = folders
        self.user_folders = folders[:-1]

        search_path = create_config_search_path(str(BUILT_IN_CONF))
        for folder in self.user_folders:
            search_path.prepend("user", f"file://{folder}")
        self.loader = ConfigLoaderImpl(search_path)
        self._parser = OverridesParser.create(self.loader)
        make_importable(folders)

        # A composition is slow, so none is made twice.
        self._composed: dict[tuple[RunMode, Overrides], DictConfig] = {}
        self._files: dict[tuple[str, str], dict[str, Any]] = {}

    def options(self, group: str) -> list[str]:
        """Return the names of the files in a config group."""
        return list(group_files(self.folders, group))

    def compose(self, overrides: Iterable[Override], mode: RunMode = RunMode.RUN) -> DictConfig:
        """Return config.yaml with the overrides applied."""
        effective = Overrides(overrides).last_per_key()
        if (mode, effective) not in self._composed:
            with as_user_errors():
                config = self.loader.load_configuration("config", effective.texts, mode)
            self._composed[mode, effective] = config
        return self._composed[mode, effective]

    def apply(self, settings: Mapping[str, Any], overrides: Iterable[Override]) -> DictConfig:
        """Apply overrides to settings that are already loaded, which is faster than composing."""
        config = OmegaConf.create(dict(settings))
        OmegaConf.set_struct(config, True)
        with as_user_errors():
            for_hydra = [self._for_hydra(override) for override in overrides]
            self.loader._apply_overrides_to_config(for_hydra, config)
        return config

    def load_files(self, files: Iterable[tuple[str, str]]) -> None:
        """Read files, each given by its group and its name, in a single composition."""
        new_files = [file for file in dict.fromkeys(files) if file not in self._files]
        if not new_files:
            return
        for group, name in new_files:
            check_choice(group, name, self.options(group))

        # `+group@path=name` puts the content of a file at that path of the config.
        config = self.compose(
            Override.of(f"{group}@files.n{number}", name, prefix="+")
            for number, (group, name) in enumerate(new_files)
        )
        contents: Any = OmegaConf.to_container(config.files)
        for number, file in enumerate(new_files):
            self._files[file] = contents.get(f"n{number}", {})

    def file(self, group: str, name: str) -> dict[str, Any]:
        """Return the content of a file, with its interpolations such as ${kernel} unresolved."""
        self.load_files([(group, name)])
        return self._files[group, name]

    def is_sweep(self, override: Override) -> bool:
        return bool(self._for_hydra(override).is_sweep_override())

    def expand_sweep(self, overrides: Overrides) -> list[Overrides]:
        """Return the overrides of each job: one for each combination of the swept values."""
        for_hydra = [self._for_hydra(override) for override in overrides]
        with as_user_errors():
            choices = [_choices(override) for override in for_hydra]
        if not 0 < prod(map(len, choices)) <= _MAX_JOBS:
            raise UserError(f"a sweep must have from 1 to {_MAX_JOBS:,} jobs; change its values")
        return [Overrides(job) for job in product(*choices)]

    def show_info(self, topic: str, overrides: list[str]) -> None:
        """Print what Hydra's `--info` prints."""
        # Hydra prints through the root logger, whose handlers and level it replaces.
        root_logger = logging.getLogger()
        handlers = list(root_logger.handlers)
        level = root_logger.level
        try:
            with as_user_errors():
                Hydra("surrobench", self.loader).show_info(topic, "config", overrides)
        finally:
            root_logger.handlers = handlers
            root_logger.setLevel(level)

    def _for_hydra(self, override: Override) -> HydraOverride:
        try:
            return self._parser.parse_overrides([override.text])[0]
        except HydraException:
            raise UserError(
                f"cannot read {override.text!r}; write key=value, lists as key=[1,2], and put "
                "quotes around text with special characters: \"key='a (b)'\""
            ) from None


def _choices(override: HydraOverride) -> list[Override]:
    """Return an override for each value of a sweep, or the only one of anything else."""
    if override.is_sweep_override():
        # A range can be huge, so it is cut off just above the limit.
        values = list(islice(override.sweep_string_iterator(), _MAX_JOBS + 1))
    else:
        values = [override.get_value_element_as_str()]
    return [Override.parse(f"{override.get_key_element()}={value}") for value in values]


def resolve(config: DictConfig, key: str) -> Any:
    """Return a setting as ordinary lists and dictionaries, with its interpolations resolved."""
    with as_user_errors():
        node = OmegaConf.select(config, key, throw_on_missing=True)
        if not OmegaConf.is_config(node):
            return node
        return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)


@contextmanager
def as_user_errors() -> Iterator[None]:
    """Turn the long errors of Hydra, OmegaConf and YAML into a UserError of one line."""
    try:
        yield
    except UserError:
        raise
    except yaml.YAMLError as error:
        message = " ".join(str(error).split())
        raise UserError(f"invalid YAML: {message}; correct it") from None
    except (HydraException, OmegaConfBaseException, ValueError, OSError) as error:
        message = str(error) or str(error.__cause__)
        first_line = message.strip().splitlines()[0].rstrip(".")
        if first_line.startswith("Could not override"):
            key = first_line.split("'")[1]
            raise UserError(f"unknown key {key}; check it, or add it as +{key}=...") from None
        raise UserError(
            f"invalid configuration: {first_line}; correct the file or override"
        ) from None
