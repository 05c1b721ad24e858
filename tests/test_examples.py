"""Every public class, method and function has an example in its docstring, and the examples run."""

import doctest
import inspect
import re
import socket
import sys
from pathlib import Path

import pytest

import r2service
from r2service import gest, indicators, problems
from r2service._access import Access, Address
from r2service._rpc.server import serving
from r2service._sessions.service import Service
from r2service._storage.memory import MemoryStore

REFERENCE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
[SET_UP] = re.findall(r"^```python\n(.*?)^```", REFERENCE, re.DOTALL | re.MULTILINE)


def public(module):
    """Yield the module's public classes and functions, and the methods that we wrote for those classes."""
    for thing in (getattr(module, name) for name in module.__all__):
        if inspect.isclass(thing) or inspect.isfunction(thing):
            yield thing
        for name, member in inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ():
            if not name.startswith("_") and str(getattr(member, "__module__", "")).startswith("r2service"):
                yield member


PUBLIC = {thing.__qualname__: thing for m in (r2service, gest, indicators, problems) for thing in public(m)}


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        """An error is shown by its public name, without the module that defines it."""
        return super().check_output(want, got.removeprefix("r2service._errors."), optionflags)


def faults(thing, names):
    """Return what is wrong with its example: nothing, if there is one and it gives what it shows."""
    names = vars(sys.modules[thing.__module__]) | names
    example = doctest.DocTestParser().get_doctest(thing.__doc__ or "", names, thing.__name__, None, 0)
    if not any(step.want for step in example.examples):
        return "it has no example that shows a result"
    report = []
    doctest.DocTestRunner(Checker(), False, doctest.ELLIPSIS).run(example, out=report.append)
    return "".join(report)


@pytest.fixture(scope="module")
def addresses():
    with (
        serving(Service(MemoryStore()), Address("127.0.0.1", 0), Access("secret")) as address,
        socket.socket() as deaf,
    ):
        deaf.bind(("127.0.0.1", 0))
        stopped = f"127.0.0.1:{deaf.getsockname()[1]}"
        yield {"address": str(address), "token": "secret", "stopped_address": stopped}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_runs(name, addresses, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(addresses)
    exec(SET_UP, names)
    if found := faults(PUBLIC[name], names):
        pytest.fail(found, pytrace=False)


@pytest.mark.parametrize("docstring", [None, "Words alone.", ">>> x = 1", ">>> 1 + 1\n3", ">>> 1 / 0\n1"])
def test_a_missing_or_wrong_example_is_noticed(docstring):
    def thing(): ...

    thing.__doc__, thing.__module__ = docstring, "r2service"
    assert faults(thing, {})


def test_methods_and_all_the_modules_are_covered():
    assert {"Session.tell", "Table.to_pandas", "Generator.suggest", "Problem.front", "r2"} <= PUBLIC.keys()


def test_the_reference_has_an_entry_for_each_public_name():
    entries = re.findall(r"^::: r2service\.(\S+)$", REFERENCE, re.MULTILINE)
    assert sorted(entries) == sorted([*r2service.__all__, "gest.Generator", "indicators", "problems"])
