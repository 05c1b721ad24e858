"""`r2service run` on a shell script, in a folder of its own."""

import json
import subprocess
import sys
import time
from pathlib import Path

import r2service
from tests.support.commands import Shell
from tests.support.programs import run_cli

REPORT = 'echo "mass = $2"; echo "cost = -$2"'


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and "Z" not in state


def counts(study):
    status = study.read("status")
    return status.completed, status.failed


class Study:
    """The script gets the candidate's id as $1, x as $2, and the spec's folder as $3."""

    def __init__(self, folder, script=REPORT, server=None, simulator=(), **spec):
        self.folder, self.server = Path(folder), server
        self.script(script)
        command = ["sh", "{spec_dir}/sim.sh", "{candidate_id}", "{x}", "{spec_dir}"]
        self.spec = {
            "name": "study",
            "algorithm": "mombi2",
            "seed": 1,
            "budget": 6,
            "variables": {"x": {"low": 1, "high": 2}},
            "objectives": {"mass": "minimize", "cost": "minimize"},
            "simulator": {"command": command} | dict(simulator),
        } | spec
        (self.folder / "spec.json").write_text(json.dumps(self.spec))
        self._words = ["run", "spec.json", *(["--server", server.address] if server else [])]
        self._started = []

    def script(self, text):
        (self.folder / "sim.sh").write_text(f'echo "$1 $$" >> "$3/started"\n{text}\n')

    def run(self, *flags, **keywords):
        return run_cli(*self._words, *flags, cwd=self.folder, **keywords)

    def run_here(self, *flags):
        """Run it in this process, which is quicker. An error is raised."""
        return self._shell(
            "run", self.folder / "spec.json", "--workdir", self.folder / "r2service-runs", *flags
        )

    def _shell(self, *arguments):
        return Shell(self.folder, "--store", self.folder / "r2service-data")(*arguments)

    def edit(self, simulator=(), **keys):
        self.spec |= keys | {"simulator": self.spec["simulator"] | dict(simulator)}
        (self.folder / "spec.json").write_text(json.dumps(self.spec))

    def update(self, **keys):
        self.edit(**keys)
        self._shell("update", self.folder / "spec.json")

    def start(self, *flags):
        command = [sys.executable, "-m", "r2service", *self._words, *map(str, flags)]
        with (self.folder / "log").open("a") as log:
            self._started.append(subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log))
        return self._started[-1]

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    @property
    def ids(self):
        """Of every program that was started."""
        return sorted(int(line.split()[0]) for line in self.lines("started"))

    @property
    def pids(self):
        return [int(line.split()[1]) for line in self.lines("started")]

    def files(self, pattern):
        return sorted(self.folder.glob(f"r2service-runs/*/{pattern}"))

    def read(self, method):
        """Return what a method of the session does."""
        if self.server:
            client = r2service.connect(self.server.address)
        else:
            client = r2service.local(self.folder / "r2service-data", read_only=True)
        with client:
            return getattr(client.session(self.spec["name"]), method)()
