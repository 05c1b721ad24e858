"""Finds the command, runs it, and turns a user's mistake into one line."""

import atexit
import gc
import os
import pkgutil
import sys
from importlib import import_module
from typing import NoReturn

import click

from r2service._cli import commands
from r2service._errors import Error, suggest


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        names = self.list_commands(ctx)
        if cmd_name not in names:
            raise click.UsageError(f"no command {cmd_name!r}{suggest(cmd_name, names)}", ctx)
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="r2service")
@click.pass_context
def cli(ctx: click.Context) -> None:
    """Multi-objective ask/tell optimization for slow simulators. Try `r2service demo`."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"r2service: {message}", err=True)
    sys.exit(code)


def _start_quickly() -> None:
    """Cut the start-up time of `ask` and `tell`, which a script runs once for each evaluation.

    They start no other program, so none inherits these variables.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # optimizers use one thread anyway
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # finding them is slow
    gc.set_threshold(1_000_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)


def main() -> NoReturn:
    if sys.argv[1:2] in (["ask"], ["tell"]):
        _start_quickly()
    try:
        code = cli.main(prog_name="r2service", standalone_mode=False)
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "r2service"
        _fail(f"{' '.join(error.format_message().split())} (see `{where} --help`)", 2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except Error as error:
        _fail(str(error), 1)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    sys.exit(code if isinstance(code, int) else 0)
