"""The algorithms by name. Each is imported when first used, so `mombi2` never pays for scipy."""

from collections.abc import Mapping
from importlib import import_module

from r2service._errors import InvalidArgumentError, suggest
from r2service._optimizers.base import Domain, Optimizer
from r2service._optimizers.conditions import Conditions, RunChooser

_CLASSES = {
    "auto": "Auto",
    "mombi2": "Mombi2",
    "imoacor": "Imoacor",
}


def optimizer_type(algorithm: str) -> type[Optimizer]:
    if algorithm not in _CLASSES:
        raise InvalidArgumentError(
            f"algorithm: expected one of {', '.join(_CLASSES)}, got {algorithm!r}"
            + suggest(algorithm, _CLASSES)
        )
    module = import_module(f"r2service._optimizers.{algorithm}")
    found: type[Optimizer] = getattr(module, _CLASSES[algorithm])
    return found


def run_chooser(
    algorithm: str, options: Mapping[str, object], domain: Domain, conditions: Conditions
) -> RunChooser | None:
    """Return what chooses each run's case and fidelity for an algorithm; None if all are to be run."""
    if algorithm != "auto":
        return None
    from r2service._optimizers.auto.optimizer import AutoOptions
    from r2service._optimizers.auto.runs.chooser import AutoRunChooser

    chosen = AutoOptions.model_validate(options)
    return AutoRunChooser(domain, conditions, chosen.effort, all_cases=chosen.cases == "all")
