"""Names that earlier releases left in users' files, and what they mean today.

A pickle names the module and the class of each object in it, and a user's copy of `conf/` names
classes by `_target_`. When such a module moves, list it here, and importing it by its old name
still works. `tests/released/` loads the pickles and the configs of every release.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old name of each module, and its present name.
MOVED_MODULES = {
    "surrobench.api.ask_tell": "surrobench.minimization.ask_tell",
    "surrobench.optimizers.auto": "surrobench.optimizers.trust_region",
}


class _MovedModuleImporter:
    """An import hook that makes the old name of a module an alias of the module."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED_MODULES[module.__name__])


def install_aliases() -> None:
    sys.meta_path.append(_MovedModuleImporter())
