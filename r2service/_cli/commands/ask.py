from __future__ import annotations

import io
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from r2service import _limits
from r2service._cli.display import counted, data_stream, note
from r2service._cli.opening import open_session
from r2service._cli.progress_counts import amount, used
from r2service._cli.target import Target, with_target
from r2service._tables.writing import WORKBOOK_COLUMNS, AskSheet

if TYPE_CHECKING:
    from r2service import Session


@click.command("ask")
@click.argument("name")
@click.option("-n", "count", type=click.IntRange(min=1), metavar="N", help="How many candidates. Default: 1")
@click.option(
    "--pending", is_flag=True, help="Ask for nothing new: give the sheet of all pending candidates."
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a new file in place of stdout. Its name says what kind: .csv, .xlsx or .json.",
)
@click.option(
    "--lease-seconds",
    type=float,
    metavar="SECONDS",
    help="Offer them again if no result comes in this time. Default: never, whatever the spec says.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Write JSON, which also says whether the session is done."
)
@with_target
def command(
    name: str,
    count: int | None,
    pending: bool,
    output: Path | None,
    lease_seconds: float | None,
    as_json: bool,
    target: Target,
) -> None:
    """Print candidates as CSV, with empty columns for their results.

    Fill those in, today or next week, and give the file to `r2service tell`. A script should give --json, and
    ask until `done` is true: no candidates without `done` means that others are still pending.
    """
    if pending and (count or lease_seconds is not None):
        raise click.UsageError("--pending takes neither -n nor --lease-seconds")

    def ask() -> AskSheet:
        return _pending(target, name) if pending else _new(target, name, count or 1, lease_seconds)

    if output is None or str(output) == "-":
        form = ask()
        (form.write_json if as_json else form.write_csv)(data_stream())
        return
    if output.suffix.lower() == ".xlsx":
        _require_room(target, name)
    # The file comes first, so that a bad path uses no budget.
    with _new_file(output, as_json) as file:
        try:
            form = ask()
        except BaseException:
            file.close()
            output.unlink()
            raise
        _save(form, file, ".json" if as_json else output.suffix.lower())
    note(f"wrote {counted(len(form.candidates), 'candidate')} to {output}")


def _require_room(target: Target, name: str) -> None:
    with open_session(target, name) as session:
        params, outputs, _ = _columns(session)
    if (width := 1 + len(params) + len(outputs)) > WORKBOOK_COLUMNS:
        raise click.ClickException(
            f"a workbook holds {WORKBOOK_COLUMNS:,} columns, but this has {width:,}; write .csv or .json"
        )


def _pending(target: Target, name: str) -> AskSheet:
    with open_session(target, name) as session:
        entries = [(c.id, c.params, c.outputs) for c in session.pending()]
        if not entries:
            note("no candidate is pending")
        return AskSheet(*_columns(session), entries, session.status().done, None)


def _new(target: Target, name: str, count: int, lease_seconds: float | None) -> AskSheet:
    def lease(in_spec: bool) -> float | None:
        # The spec's lease is for workers, which renew it. A sheet on someone's desk cannot.
        return _limits.LEASE_SECONDS if in_spec and lease_seconds is None else lease_seconds

    request_id = None
    if target.server:
        from r2service._cli.quick_ask import ask_server

        request_id = os.urandom(16).hex()
        if form := ask_server(target, name, count, lease, request_id):
            return form
    with open_session(target, name, write=True) as session:
        batch = session.ask(
            count, lease_seconds=lease(bool(session.spec.lease_seconds)), request_id=request_id
        )
        if len(batch) < count:
            why = _why_fewer(session, len(batch))
            note(f"{len(batch):,} of {counted(count, 'candidate')}: {why}")
        return AskSheet(
            *_columns(session), [(c.id, c.params, {}) for c in batch], batch.done, batch.retry_after
        )


def _columns(session: Session) -> tuple[list[str], list[str], dict[str, str]]:
    from r2service._client import handle_of

    layout = handle_of(session).layout
    columns = layout.columns
    return [*columns.variables, *columns.derived_params], columns.measured, layout.spec.units


def _why_fewer(session: Session, given: int) -> str:
    from r2service._client import handle_of

    status, conditions = session.status(), handle_of(session).layout.conditions
    left = math.inf if status.budget is None else round(status.budget - used(session, status), 9)
    if left <= 0:
        why = "the budget is used up (`r2service budget` raises it)"
    elif conditions and left < len(conditions.cases):
        why = f"the budget has {amount(left)} left, too little for a design (`r2service budget` raises it)"
    elif conditions and status.pending and session.spec.objectives:
        why = "the next runs depend on those that are pending"
    else:
        why = "every design has been asked for"
    if status.done:
        return f"{why}, and the session is done"
    earlier = status.pending - given
    return f"{why}; --pending gives the {earlier:,} from before again" if earlier > 0 else why


def _new_file(path: Path, as_json: bool) -> BinaryIO:
    suffix = path.suffix.lower()
    if suffix in (".xls", ".ods", *((".csv", ".xlsx") if as_json else ())):
        expected = ".json" if as_json else ".csv, .xlsx or .json"
        raise click.UsageError(f"--output: expected a name that ends in {expected}, got {path.suffix}")
    try:
        return path.open("xb")
    except FileExistsError:
        raise click.ClickException(f"{path} exists and may hold results; choose another name") from None


def _save(form: AskSheet, file: BinaryIO, suffix: str) -> None:
    if suffix == ".xlsx":
        form.write_workbook(file)
        return
    text = io.StringIO()
    (form.write_json if suffix == ".json" else form.write_csv)(text)
    # Excel needs the byte-order mark to see UTF-8; other readers are spared it where they can be.
    file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
