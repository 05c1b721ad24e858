import click

from r2service._cli.display import note
from r2service._cli.opening import open_session
from r2service._cli.progress_counts import amount, used
from r2service._cli.target import Target, with_target


@click.command("budget")
@click.argument("name")
@click.argument("n")
@with_target
def command(name: str, n: str, target: Target) -> None:
    """Set a session's budget to N evaluations in all, or to `none`.

    A session that was done goes on from where it stopped.
    """
    unlimited = n.casefold() == "none"
    # Not int() alone: it would take +100, meant as a hundred more, for a hundred in all.
    if not unlimited and not (n.isdecimal() and len(n) < 20):
        raise click.UsageError(f"N: expected the total number of evaluations, or none; got {n[:40]!r}")
    budget = None if unlimited else int(n)
    with open_session(target, name, write=True) as session:
        session.set_budget(budget)
        status = session.status()
        taken = used(session, status)
    now = (
        "no budget"
        if budget is None
        else f"a budget of {budget:,}, of which {amount(max(budget - taken, 0))} is left"
    )
    note(f"the session {name!r} now has {now}")
