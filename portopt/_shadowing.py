"""Catches a user's own ``estimators.py`` or ``scenarios.py`` standing in for ours."""

import os
from importlib.util import find_spec


def refuse_shadows() -> None:
    root = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in ("estimators", "scenarios"):
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and os.path.realpath(found) != os.path.join(root, name, "__init__.py"):
            raise ImportError(
                f"{found} hides portopt's own package {name!r}. Rename it, or run from another "
                "folder.",
                name=name,
                path=found,
            )
