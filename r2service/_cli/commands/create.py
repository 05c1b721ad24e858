from collections.abc import Sized
from pathlib import Path

import click

from r2service._cli.display import counted, note
from r2service._cli.opening import create_session
from r2service._cli.target import Target, with_target


@click.command("create")
@click.argument("spec", type=click.Path(path_type=Path))
@with_target
def command(spec: Path, target: Target) -> None:
    """Create a session from a spec file, TOML or JSON.

    If the session exists with the same spec, nothing changes. If the file was edited, this shows the
    difference, which `r2service update` applies.
    """
    from r2service._sessions.layout import with_checked_options
    from r2service._space.warnings import warnings
    from r2service._spec.condition_tables import condition_tables
    from r2service._spec.files import load_spec
    from r2service._spec.typed_out import typed_out

    loaded = load_spec(spec)
    if target.server is None:
        with_checked_options(loaded)  # before a store is made for it
    with target.open() as client:
        exists = any(session.name == loaded.name for session in client.sessions())
        status = create_session(client, loaded, spec, target).status()
    for warning in warnings(loaded):
        note(f"warning: {warning}")
    if exists:
        results = counted(status.completed + status.failed + status.added, "result")
        note(f"the session {loaded.name!r} exists already, with this spec and {results}")
    else:
        sizes: dict[str, Sized] = {
            "variable": typed_out(loaded).variables,
            "objective": loaded.objectives,
            "constraint": loaded.constraints,
        }
        for table in condition_tables(loaded):
            sizes["case" if table.column == "case" else "fidelity level"] = table.names
        sizes["curve"] = loaded.curves
        sizes["tolerance"] = loaded.tolerances
        parts = [counted(len(names), noun) for noun, names in sizes.items() if names]
        if loaded.sample:
            parts.append(f"a sample of {counted(status.queued, 'run')}")
        budget = "no budget" if status.budget is None else f"a budget of {status.budget:,}"
        note(f"created the session {loaded.name!r}: {', '.join(parts)}, {budget}")
