"""Rules about the package's shape. Each is also tried on a few lines that break it."""

import ast
import graphlib
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import r2service

ROOT = Path(r2service.__file__).parent
SHARED_FILE_NAMES = {"__init__.py"}
COMMANDS = "_cli/commands/"  # these files are named by the command line
DOCUMENTED = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # of named tuples, and of `os`
# The executors of Python and Dask have no public way to say how they were set up.
EXECUTORS = {"_max_workers", "_mp_context", "_initializer", "_initargs", "_client", "_kwargs"}


@cache
def source():
    """Return the syntax tree of each file, by its path in the package. Generated code is left out."""
    paths = (path for path in sorted(ROOT.rglob("*.py")) if path.parent != ROOT / "v1")
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes()) for path in paths}


def module_of(path):
    return f"r2service/{path}".removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def package_of(module):
    return ".".join(module.split(".")[:2])


def imports(files):
    """Yield (importer, imported module, imported name), wherever in a file the import stands."""
    modules = set(map(module_of, files))
    for path, tree in files.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((module_of(path), alias.name, "") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                folders = ["r2service", *path.split("/")][: -node.level]
                base = ".".join(filter(None, [*folders, node.module]))
                for alias in node.names:
                    whole = f"{base}.{alias.name}"
                    yield (module_of(path), *((whole, "") if whole in modules else (base, alias.name)))


def circles(files):
    """Among the modules, and among the packages."""
    found = []
    for unit in (str, package_of):
        graph = defaultdict(set)
        for importer, imported, _ in imports(files):
            if unit(importer) != unit(imported):
                graph[unit(importer)].add(unit(imported))
        while True:
            try:
                graphlib.TopologicalSorter(graph).prepare()
                break
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                found.append(" -> ".join(circle))
                graph[circle[0]].remove(circle[1])
    return found


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def definitions(files):
    """Return, for each name of a class, a function or an attribute, the packages that define it."""
    packages = defaultdict(set)
    for path, tree in files.items():
        package = package_of(module_of(path))
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                packages[node.name].add(package)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                packages[node.id].add(package)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_self(node.value):
                packages[node.attr].add(package)
    return packages


def is_self(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def attributes(node, types):
    """Yield (object, attribute's name, the object's class if a parameter's annotation gives it)."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        annotated = (arg for arg in ast.walk(node.args) if getattr(arg, "annotation", None))
        types = types | {
            a.arg: ast.unparse(a.annotation).strip("'").removesuffix(" | None") for a in annotated
        }
    match node:
        case ast.Attribute(owner, name) | ast.Call(ast.Name("getattr"), [owner, ast.Constant(name), *_]):
            if is_private(name):
                yield owner, name, types.get(ast.unparse(owner))
    for child in ast.iter_child_nodes(node):
        yield from attributes(child, types)


def private_uses(files):
    """In `x._name`, this package must define the name. If another does too, `x` must be `self`, or a
    parameter whose class is in the same file.
    """
    defined, found = definitions(files), []
    for path, tree in files.items():
        package = package_of(module_of(path))
        classes = {node.name for node in tree.body if isinstance(node, ast.ClassDef)}
        for owner, name, kind in attributes(tree, {}):
            known = is_self(owner) or kind in classes or len(defined[name]) == 1
            excused = name in DOCUMENTED or (package == "r2service._worker" and name in EXECUTORS)
            if not (known and package in defined[name]) and not excused:
                found.append(f"{path}:{owner.lineno}: {ast.unparse(owner)}.{name}")
    return found + [
        f"{importer} imports {imported}.{name}"
        for importer, imported, name in imports(files)
        if is_private(name) and package_of(importer) != package_of(imported)
    ]


def _repeated(pairs):
    places = defaultdict(list)
    for name, path in pairs:
        places[name].append(path)
    return [f"{name}: {', '.join(paths)}" for name, paths in places.items() if len(paths) > 1]


def shared_class_names(files):
    nodes = ((node, path) for path, tree in files.items() for node in ast.walk(tree))
    return _repeated((node.name.lstrip("_"), path) for node, path in nodes if isinstance(node, ast.ClassDef))


def shared_file_names(files):
    named = ((Path(path).name, path) for path in files if not path.startswith(COMMANDS))
    return _repeated((name, path) for name, path in named if name not in SHARED_FILE_NAMES)


RULES = [circles, private_uses, shared_class_names, shared_file_names]


@pytest.mark.parametrize("rule", RULES)
def test_the_package_keeps_the_rule(rule):
    assert len(source()) > 100
    broken = rule(source())
    assert not broken, "\n".join(["", *broken])


OWNER = "class A:\n def __init__(self): self._x = 1"


@pytest.mark.parametrize(
    ("broken", "files"),
    [
        (circles, {"a/m.py": "import r2service.a.n", "a/n.py": "from r2service.a import m"}),
        (circles, {"a/m.py": "from .n import f", "a/n.py": "def f():\n from . import m"}),
        (circles, {"m.py": "import r2service.n", "n.py": "if TYPE_CHECKING:\n from r2service.m import M"}),
        (circles, {"a/m.py": "import r2service.b.n", "b/o.py": "import r2service.a.p"}),
        (private_uses, {"a/m.py": OWNER, "b/n.py": "def f(a): return a._x"}),
        (private_uses, {"a/m.py": OWNER, "b/n.py": "def f(a): a._x = 2"}),
        (private_uses, {"a/m.py": OWNER, "b/n.py": "def f(a): return getattr(a, '_x')"}),
        (private_uses, {"a/m.py": OWNER, "b/n.py": "class B:\n def f(self, a: A): self._x = a._x"}),
        (private_uses, {"a/m.py": OWNER, "b/n.py": "class B(A):\n def f(self): return self._x"}),
        (private_uses, {"a/m.py": "_X = 1", "b/n.py": "from r2service.a.m import _X"}),
        (shared_class_names, {"a/m.py": "class A: ...", "b/n.py": "def f():\n class _A: ..."}),
        (shared_file_names, {"a/m.py": "", "b/c/m.py": ""}),
        (None, {"a/m.py": OWNER, "a/n.py": "from . import m\ndef f(a): return a._x"}),
        (None, {"a/__init__.py": "", "b/__init__.py": "", "a/run.py": "", f"{COMMANDS}run.py": ""}),
    ],
)
def test_a_fault_breaks_its_own_rule_and_no_other(broken, files):
    trees = {path: ast.parse(text) for path, text in files.items()}
    assert [rule for rule in RULES if rule(trees)] == ([broken] if broken else [])
