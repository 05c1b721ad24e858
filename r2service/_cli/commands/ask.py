from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from r2service import _limits
from r2service._cli.display import counted, data_stream, note
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service import Candidate, Session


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
    help="Write a new file in place of stdout: a workbook if its name ends in .xlsx, else CSV.",
)
@click.option(
    "--lease-seconds",
    type=float,
    metavar="SECONDS",
    help="Offer them again if no result comes in this time. Default: never, whatever the spec says.",
)
@with_target
def command(
    name: str,
    count: int | None,
    pending: bool,
    output: Path | None,
    lease_seconds: float | None,
    target: Target,
) -> None:
    """Print candidates as CSV, with empty columns for their results.

    Fill those in, today or next week, and give the file to `r2service tell`.
    """
    from r2service._tables.writing import write_sheet

    if pending and (count or lease_seconds is not None):
        raise click.UsageError("--pending takes neither -n nor --lease-seconds")
    wanted = None if pending else count or 1
    with open_session(target, name, write=not pending) as session:
        if output is None or str(output) == "-":
            write_sheet(_candidates(session, wanted, lease_seconds), session.spec, data_stream())
            return
        # The file comes first, so that a bad path uses no budget.
        with _new_file(output) as file:
            try:
                candidates = _candidates(session, wanted, lease_seconds)
            except BaseException:
                file.close()
                output.unlink()
                raise
            _save(candidates, session, file, workbook=output.suffix.lower() == ".xlsx")
    note(f"wrote {counted(len(candidates), 'candidate')} to {output}")


def _candidates(session: Session, count: int | None, lease_seconds: float | None) -> Sequence[Candidate]:
    if count is None:
        waiting = session.pending()
        if not waiting:
            note("no candidate is pending")
        return waiting
    if lease_seconds is None and session.spec.lease_seconds:
        # The spec's lease is for workers, which renew it. A sheet on someone's desk cannot.
        lease_seconds = _limits.LEASE_SECONDS
    batch = session.ask(count, lease_seconds=lease_seconds)
    if len(batch) < count:
        status = session.status()
        spent = status.completed + status.failed + status.pending == status.budget
        why = (
            "the budget is used up (`r2service budget` raises it)"
            if spent
            else "every design has been asked for"
        )
        earlier = status.pending - len(batch)
        rest = f"; --pending gives the {earlier:,} from before again" if earlier > 0 else ""
        note(f"{len(batch):,} of {counted(count, 'candidate')}: {why}{rest}")
    return list(batch)


def _new_file(path: Path) -> BinaryIO:
    if path.suffix.lower() in (".xls", ".ods", ".json"):
        raise click.UsageError(f"--output: expected a name that ends in .csv or .xlsx, got {path.suffix}")
    try:
        return path.open("xb")
    except FileExistsError:
        raise click.ClickException(f"{path} exists and may hold results; choose another name") from None


def _save(candidates: Sequence[Candidate], session: Session, file: BinaryIO, workbook: bool) -> None:
    from r2service._tables.writing import write_sheet, write_workbook

    if workbook:
        write_workbook(candidates, session.spec, file)
    else:
        text = io.StringIO()
        write_sheet(candidates, session.spec, text)
        # Excel needs the byte-order mark to see UTF-8; other readers are spared it where they can be.
        file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))
