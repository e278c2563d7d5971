"""Labels that tell apart what was configured differently."""

import json
from collections.abc import Mapping
from typing import Any


def differences(default: Mapping[str, Any], actual: Mapping[str, Any]) -> dict[str, Any]:
    """The values in `actual` that are not the default, by dotted key."""
    changed: dict[str, Any] = {}
    for key in sorted({*default, *actual}):
        before, after = default.get(key), actual.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            changed |= {f"{key}.{name}": v for name, v in differences(before, after).items()}
        elif before != after or (key in default) != (key in actual):
            changed[key] = after
    return changed


def label_with(name: str, changes: Mapping[str, Any]) -> str:
    """As in `gp_se(preprocessing=raw)`."""
    listed = ",".join(f"{key}={_text(value)}" for key, value in sorted(changes.items()))
    return f"{name}({listed})" if changes else name


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
