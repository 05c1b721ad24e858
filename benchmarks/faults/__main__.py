"""python -m benchmarks.faults"""

import sys
import tempfile
from pathlib import Path

import click

from benchmarks.faults import damage, full, fuzz, kills, limits, replies, upgrade
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import ALGORITHMS
from tests.support.servers import Postgres, postgres_programs

_MOSTLY_CHEAP = ("mombi2", "imoacor") * 3 + ("auto",)
_SHOWN = 20  # violations of one check


def _checks(scratch, postgres, kill_count, clients, requests, seed):
    """Return each check by name. They run one at a time, each on a new store."""

    def folder():
        return Path(tempfile.mkdtemp(dir=scratch))

    def no_room(fault, *arguments):
        parts = [full.check(fault(*arguments), algorithm, 60, seed) for algorithm in ALGORITHMS]
        violations = [violation for part in parts for violation in part.violations]
        return Outcome(sum((part.counts for part in parts), Outcome().counts), violations)

    def under_fire(store, cluster=None, writers=1):
        with click.progressbar(length=kill_count, label="kills", file=sys.stderr) as bar:
            return kills.check(
                store, kill_count, clients, seed, cluster, after_kill=lambda: bar.update(1), writers=writers
            )

    database = postgres.new_database
    return {
        "kills-sqlite": lambda: under_fire(folder()),
        "kills-writers": lambda: under_fire(folder(), writers=3),
        "kills-postgres": lambda: under_fire(database(), postgres),
        "replies-sqlite": lambda: replies.check(folder(), ALGORITHMS, 100, seed),
        "replies-postgres": lambda: replies.check(database(), ALGORITHMS, 100, seed),
        "full-sqlite-disk": lambda: no_room(full.full_disk),
        "full-sqlite-limit": lambda: no_room(full.file_size_limit),
        "full-postgres-disk": lambda: no_room(full.full_tablespace, postgres),
        "full-postgres-commit": lambda: no_room(full.failing_commit, postgres),
        "damage-sqlite": lambda: damage.check(folder(), ALGORITHMS, 50, seed),
        "upgrade-sqlite": lambda: upgrade.check(folder(), 10**6),
        "upgrade-postgres": lambda: upgrade.check(database(), 10**6),
        "limits": lambda: limits.check(folder()),
        "requests-sqlite": lambda: fuzz.check(folder(), _MOSTLY_CHEAP, requests, seed),
        "requests-postgres": lambda: fuzz.check(database(), _MOSTLY_CHEAP, requests, seed + 1),
        "requests-http": lambda: fuzz.check(folder(), _MOSTLY_CHEAP, requests, seed + 2, fuzz.over_http),
    }


@click.command(context_settings={"show_default": True, "max_content_width": 110})
@click.argument("only", nargs=-1)
@click.option("--kills", "kill_count", type=click.IntRange(1, 10_000), default=200, help="On each back end.")
@click.option("--clients", type=click.IntRange(1, 256), default=32)
@click.option("--requests", type=click.IntRange(1000, 10**6), default=10_000, help="On each back end.")
@click.option("--seed", type=int, default=0)
def main(only, kill_count, clients, requests, seed):
    """Run the checks whose names hold any word of ONLY, such as `kills` or `sqlite`; by default all.

    Prints a Markdown table, and exits with 1 if any check found a violation.
    """
    if not postgres_programs():
        raise click.ClickException("needs PostgreSQL's server programs (Debian: postgresql)")
    with tempfile.TemporaryDirectory(prefix="r2service-faults-") as scratch, Postgres() as postgres:
        checks = _checks(scratch, postgres, kill_count, clients, requests, seed)
        chosen = [name for name in checks if not only or any(word in name for word in only)]
        if not chosen:
            raise click.BadParameter(f"expected a part of one of {', '.join(checks)}", param_hint="ONLY")
        click.echo("| check | counts | violations |\n|---|---|---|")
        failed = False
        for name in chosen:
            try:
                outcome = checks[name]()
            except full.NoMountError as error:
                click.echo(f"| {name} | not run: {error} | |")
                continue
            counts = ", ".join(f"{what}: {count:,}" for what, count in outcome.counts.items())
            click.echo(f"| {name} | {counts} | {len(outcome.violations)} |")
            for violation in outcome.violations[:_SHOWN]:
                click.echo(f"{name}: {violation}", err=True)
            failed |= bool(outcome.violations)
    sys.exit(failed)


if __name__ == "__main__":
    main()
