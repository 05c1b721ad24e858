"""A SLURM cluster of one node, on loopback, with a configuration, ports and folders of its own."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support.programs import require
from tests.support.runs import until

_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
_CONFIG = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
PlugStackConfig={folder}/plugstack.conf
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MessageTimeout=5
NodeName={host} NodeAddr={address} CPUs=16 RealMemory=16000
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=DEFAULT PriorityTier=2
PartitionName=spare Nodes=ALL PriorityTier=1 GraceTime=60
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE
PartitionName=hour Nodes=ALL MaxTime=60
"""


def _free_ports(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


class Slurm:
    def __init__(self):
        require(all(shutil.which(name, path=_PATH) for name in _PROGRAMS), "SLURM (Debian: slurm-wlm, munge)")
        # The daemons listen wherever the machine's name leads.
        self.address = socket.gethostbyname(socket.gethostname())
        require(self.address.startswith("127."), "a host name that /etc/hosts maps to loopback")
        self.folder = Path(tempfile.mkdtemp(prefix="r2service-slurm-"))
        self.host = socket.gethostname().partition(".")[0]
        self.env = {"SLURM_CONF": str(self.folder / "slurm.conf")}
        self._daemons = {}

    def __enter__(self):
        folder = self.folder
        folder.chmod(0o755)  # munged insists that its socket can be reached
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(64))
        config = _CONFIG.format(
            host=self.host, address=self.address, ports=_free_ports(2), user=getpass.getuser(), folder=folder
        )
        (folder / "slurm.conf").write_text(config)
        try:
            files = {
                "socket": "munge.socket",
                "key-file": "key",
                "pid-file": "munged.pid",
                "seed-file": "seed",
            }
            self._start(
                "munged", "--foreground", *(f"--{flag}={folder / name}" for flag, name in files.items())
            )
            until((folder / "munge.socket").exists, 30)
            self.start_controller()
            self._start("slurmd", "-D")
            until(lambda: self("sinfo", "--noheader", "--format=%t", check=False).split()[:1] == ["idle"], 60)
        except BaseException:
            print(*(log.read_text() for log in folder.glob("*.log")), sep="\n")
            self._end()
            raise
        return self

    def _start(self, name, *arguments):
        with (self.folder / f"{name}.log").open("a") as log:
            command = [shutil.which(name, path=_PATH), *arguments]
            self._daemons[name] = subprocess.Popen(
                command, cwd=self.folder, env=os.environ | self.env, stdout=log, stderr=log
            )

    def start_controller(self):
        self._start("slurmctld", "-D")

    def stop(self, name):
        daemon = self._daemons.pop(name)
        daemon.terminate()
        try:
            daemon.wait(20)
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()

    def __call__(self, *command, check=True, **keywords):
        """Run one of SLURM's commands on this cluster, and return what it prints."""
        keywords["env"] = os.environ | keywords.get("env", {}) | self.env
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    def jobs(self, folder, states="all"):
        """Return the numbers of the jobs that work below a folder, the oldest first."""
        rows = self("squeue", "--noheader", f"--states={states}", "--sort=i", "--format=%i %Z").splitlines()
        return [number for number, _, place in (row.partition(" ") for row in rows) if str(folder) in place]

    def _end(self):
        for name in list(self._daemons)[::-1]:
            self.stop(name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def __exit__(self, *_):
        try:
            self("scancel", "--me")
            until(lambda: not self("squeue", "--noheader"), 60)
        finally:
            self._end()
