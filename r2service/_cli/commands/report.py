import re
import sys
from pathlib import Path

import click

from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target
from r2service._errors import InvalidArgumentError


@click.command("report")
@click.argument("name")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, allow_dash=True),
    help="Where to write; - is stdout. Default: NAME.html",
)
@with_target
def command(target: Target, name: str, output: str | None) -> None:
    """Write a session's dashboard as one HTML file.

    The file needs no server and no network: open it in a browser, or send it on.
    """
    from r2service._cli.display import note
    from r2service._web.report import report_html, write_report

    # A number after a dot, as in wing-v1.2, names no format.
    if output and re.fullmatch(r"\.(?!html?$)\d?[a-z]\w*", suffix := Path(output).suffix.lower()):
        raise InvalidArgumentError(
            f"{output}: a report is an HTML page, not a {suffix} file. End the name in .html; "
            "the page's camera button saves the plot as PNG, and `r2service export` writes tables"
        )
    with open_session(target, name) as session:
        if output == "-":
            sys.stdout.buffer.write(report_html(session).encode())
            return
        # A session's name may hold anything, but must not lead out of this folder.
        path = Path(output or re.sub(r"^[.-]|[^\w.-]+", "_", name)[:60] + ".html")
        write_report(session, path)
    note(f"wrote {path.absolute()}")
