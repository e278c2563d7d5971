"""Write the reference pages that come from the source: commands, config keys and the Python API.

With `--check`, nothing is written, and a page that is out of date is an error.
"""

import inspect
import re
import sys
from pathlib import Path
from typing import Any

import griffe

import surrobench
from surrobench.cli.help import COMMANDS

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py. Change the source, and run `make docs`. -->"


def commands_page() -> list[str]:
    blocks = ["# Commands", "Hydra's `-m`, `--config-dir`, `--cfg job` and `--info` work as usual."]
    for name, command in COMMANDS.items():
        blocks.append(f"## {name}")
        blocks.append(f"{command.summary[0].upper()}{command.summary[1:]}.")
        blocks.append(f"```text\nsurrobench {name} {command.usage}\n\n{command.details}\n```")
    return blocks


def config_page() -> list[str]:
    conf = DOCS.parent / "conf"
    blocks = ["# Config keys", "Give any key as `key=value`, and a group's as `model.n_trees=20`."]
    blocks.append(yaml_block(conf / "config.yaml"))
    for group in sorted(conf.glob("*/")):
        blocks.append(f"## {group.name}")
        for path in sorted(group.glob("*.yaml")):
            blocks += [f"### {group.name}={path.stem}", yaml_block(path)]
    return blocks


def yaml_block(path: Path) -> str:
    return f"```yaml\n{path.read_text(encoding='utf-8')}```"


def api_page() -> list[str]:
    blocks = ["# Python API", "All names are in `surrobench`. Other modules are private."]
    for name in sorted(surrobench.__all__, key=str.lower):
        item = getattr(surrobench, name)
        blocks += [f"## {name}", *documentation(name, item)]
        for member_name, member in public_members(item).items():
            full_name = f"{name}.{member_name}"
            blocks += [f"### {full_name}", *documentation(full_name, member)]

    blocks += ["## Returned objects", "The calls above return objects of these classes."]
    for returned_class in returned_classes():
        blocks += [f"### {returned_class.__name__}", *docstring_blocks(returned_class)]
    return blocks


def returned_classes() -> list[type]:
    from surrobench.dataset.frames import DatasetFrames
    from surrobench.minimization.ask_tell import Result
    from surrobench.optimizers.predictions import Prediction
    from surrobench.report.table import Table
    from surrobench.workflows.generations import ModelView, RecordedGeneration
    from surrobench.workflows.report import Report
    from surrobench.workflows.verify import Verification

    classes = [DatasetFrames, ModelView, Prediction, RecordedGeneration, Report, Result, Table]
    return [*classes, Verification]


def public_members(item: Any) -> dict[str, Any]:
    # Only Optuna calls the methods of its samplers, and its manual explains them.
    if not inspect.isclass(item) or item is surrobench.OptunaSampler:
        return {}
    return {
        name: member
        for name, member in vars(item).items()
        if not name.startswith("_") and (callable(member) or isinstance(member, property))
    }


def documentation(name: str, item: Any) -> list[str]:
    return [f"```text\n{name}{signature_without_types(item)}\n```", *docstring_blocks(item)]


def signature_without_types(item: Any) -> str:
    """The docstring gives the types in words, which is easier to read."""
    function = item.__init__ if inspect.isclass(item) else item
    if not inspect.isfunction(function):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def docstring_blocks(item: Any) -> list[str]:
    """Turn a numpydoc docstring into Markdown."""
    blocks = []
    for section in griffe.Docstring(inspect.getdoc(item) or "").parse("numpy", warnings=False):
        kind = section.kind.value
        if kind == "text":
            blocks.append(section.value)
        elif kind == "admonition" and section.title == "See Also":
            items = re.sub(r"^(\S+) : ", r"- `\1`: ", section.value.description, flags=re.MULTILINE)
            blocks += ["**See also**", items]
        elif kind == "admonition":
            blocks += [f"**{section.title}**", section.value.description]
        elif kind == "examples":
            blocks.append("**Examples**")
            for part_kind, text in section.value:
                blocks.append(f"```pycon\n{text}\n```" if part_kind.value == "examples" else text)
        else:
            blocks.append(f"**{kind.capitalize()}**")
            blocks.append("\n".join(list_item(entry) for entry in section.value))
    return blocks


def list_item(entry: Any) -> str:
    """Describe one parameter, attribute, returned value or exception."""
    name = getattr(entry, "name", "")
    # A line that starts with a dash is an item of a nested list.
    parts = entry.description.split("\n- ")
    description = "\n    - ".join(" ".join(part.split()) for part in parts)
    if name and entry.annotation:
        return f"- `{name}` ({entry.annotation}): {description}"
    return f"- `{name or entry.annotation}`: {description}"


def main() -> None:
    pages = {"commands.md": commands_page, "config.md": config_page, "api.md": api_page}
    for file_name, page in pages.items():
        path = DOCS / "reference" / file_name
        text = "\n\n".join([*page(), NOTICE]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path} is out of date; run `make docs`")


if __name__ == "__main__":
    main()
