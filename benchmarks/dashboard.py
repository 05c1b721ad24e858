"""How soon the page is usable on a large session, and how much an open page slows ask and tell.

    python -m benchmarks.dashboard

Needs Chromium on PATH, the `test` extra and a quiet machine. Exits 1 if a target is missed.
"""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import r2service
from r2service import problems
from tests.support.servers import Server

NAME = "large"
USABLE_SECONDS = 3.0
SLOWDOWN = 0.10
# The plot answers the pointer, and the table has rows.
USABLE = "document.querySelector('#legend span') && document.querySelector('#table tbody tr')"


def make_store(folder, problem, results):
    """Store results of DTLZ2 that all lie on its front: the most that the page can be given to do."""
    x = np.random.default_rng(1).random((results, problem.variables))
    x[:, problem.objectives - 1 :] = 0.5
    with r2service.local(folder) as client:
        session = client.create_session(problem.spec(name=NAME, algorithm="mombi2", seed=1))
        for part in np.array_split(x, -(-results // 10_000)):
            session.add(part, problem.evaluate(part))


@contextmanager
def fresh_server(store):
    """Give a new server on a copy of the store, with nothing cached, and its page's address."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(store, Path(folder, "store"))
        with Server(copy, "--web", "127.0.0.1:0") as server:
            yield server, f"{server.announced('dashboard')}?session={NAME}"


@contextmanager
def opened(browser, url):
    """Keep a page open, with an empty browser cache, and give the seconds until it was usable."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    try:
        start = time.perf_counter()
        page.goto(url, wait_until="commit")
        page.wait_for_function(f"() => {USABLE}", timeout=120_000)
        page.evaluate("() => new Promise(requestAnimationFrame)")
        yield time.perf_counter() - start
        if page.is_visible("#trouble"):
            raise RuntimeError(f"the page lost its server: {page.inner_text('#trouble')}")
    finally:
        page.close()


def seconds_to_open(browser, store):
    with fresh_server(store) as (_, url), opened(browser, url) as seconds:
        return seconds


def results_a_second(server, problem, batch, seconds):
    with r2service.connect(server.address) as client:
        session = client.session(NAME)
        session.release(session.ask(1).ids)  # loads the optimizer
        told, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds:
            asked = session.ask(batch)
            session.tell(asked.ids, problem.evaluate(asked.x))
            told += len(asked)
        return told / elapsed


def rates(browser, store, problem, options):
    """Return the rate of a client that never rests, without a page and with one."""
    with fresh_server(store) as (server, _):
        alone = results_a_second(server, problem, options.batch, options.seconds)
    with fresh_server(store) as (server, url), opened(browser, url):
        return alone, results_a_second(server, problem, options.batch, options.seconds)


def row(objectives, measure, value, target, met):
    print(f"| {objectives} | {measure} | {value} | {target} | {'met' if met else 'MISSED'} |", flush=True)
    return met


def measure(browser, store, objectives, options):
    problem = problems.get("dtlz2", objectives=objectives)
    make_store(store, problem, options.results)
    times = [seconds_to_open(browser, store) for _ in range(options.repeats)]
    middle = statistics.median(times)
    value = f"{middle:.2f} s ({min(times):.2f} to {max(times):.2f})"
    met = row(objectives, "usable after", value, f"{USABLE_SECONDS:g} s", middle <= USABLE_SECONDS)
    if options.seconds:
        pairs = [rates(browser, store, problem, options) for _ in range(options.repeats)]
        losses = [1 - watched / alone for alone, watched in pairs]
        loss, rate = statistics.median(losses), statistics.median(alone for alone, _ in pairs)
        value = f"{loss:.1%} ({min(losses):.1%} to {max(losses):.1%}) of {rate:,.0f} results/s"
        met &= row(objectives, "ask/tell slowed by", value, f"under {SLOWDOWN:.0%}", loss < SLOWDOWN)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--objectives", type=int, nargs="+", default=[3, 10])
    parser.add_argument("--results", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--batch", type=int, default=10, help="candidates in each ask")
    parser.add_argument("--seconds", type=float, default=30, help="of ask and tell in each run; 0 skips them")
    options = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("needs chromium on PATH")
    print("| objectives | measure | median (range) | target | |\n|---|---|---|---|---|")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=chromium)
        met = [measure(browser, Path(folder, str(n)), n, options) for n in options.objectives]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
