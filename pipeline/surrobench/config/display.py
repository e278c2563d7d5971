"""A job's settings as `--cfg` and `--info` show them."""

from typing import Any

import yaml
from omegaconf import OmegaConf

from surrobench.config.jobs import Job
from surrobench.config.overrides import DEFAULT_START, GROUPS, default_config


def format_config(job: Job, part: str = "job") -> str:
    """Return the YAML that `--cfg` prints. `part` is "job", "hydra" or "all"."""
    settings = _effective_settings(job)
    hydra = {"hydra": OmegaConf.to_container(job.config.hydra, enum_to_str=True)}
    parts = {"job": settings, "hydra": hydra, "all": hydra | settings}
    return str(yaml.safe_dump(parts[part], sort_keys=False))


def _effective_settings(job: Job) -> dict[str, Any]:
    """Return the job's config, with the overrides that are applied after Hydra has composed it."""
    keys = [key for key in default_config() if key != "defaults"]
    settings = {key: job[key] for key in [*keys, "executor"]}
    settings["out"] = str(job.out)
    settings["study"]["start"] = job["study.start"] or DEFAULT_START
    for key in ("engine", "preprocessing", "restarts"):
        settings[key] = job.overrides.value(key) or settings[key]

    for group, components in {"model": job.models(), "optimizer": job.optimizers()}.items():
        if len(components) == 1:
            settings[group] = components[0].settings
        else:
            settings[f"{group}s"] = {item.label: item.settings for item in components}
    return settings


def show_info(job: Job, topic: str) -> None:
    """Print what Hydra's `--info` prints, for the config files that the job chooses."""
    file_choices = [
        override.text
        for override in job.overrides
        if override.key in GROUPS and override.value in job.composer.options(override.key)
    ]
    job.composer.show_info(topic, file_choices)
