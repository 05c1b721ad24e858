import os
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "clients" / "slurm" / "run.sbatch"


def test_batch_script_runs_a_worker_with_the_tasks_cores(study, server, name):
    s = study(server=server, name=name)
    env = {"R2SERVICE_SERVER": server.address, "SLURM_CPUS_PER_TASK": "8", "CORES_PER_SIMULATION": "4"}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", SCRIPT, "spec.json"], cwd=s.folder, env=os.environ | env, capture_output=True, text=True
    )
    assert "2 jobs" in done.stderr
    assert s.read("status").completed == 6
