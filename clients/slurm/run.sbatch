#!/bin/bash
# An array of workers for one session:  sbatch run.sbatch SPEC
#SBATCH --job-name=r2service
#SBATCH --array=1-8
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00
#SBATCH --output=r2service-%A_%a.log
# So many seconds before the time limit, start no more simulations. Make it longer than one takes,
# and much shorter than --time: SLURM sends at once a signal whose moment has passed.
#SBATCH --signal=B:USR1@300
set -euo pipefail

spec=${1:?give the spec file}
: "${R2SERVICE_SERVER:?set it to the host:port of r2service serve}"
cores_per_simulation=${CORES_PER_SIMULATION:-1}
export OMP_NUM_THREADS=$cores_per_simulation

# With exec, SLURM's signals reach r2service and not this shell.
exec r2service run "$spec" --server "$R2SERVICE_SERVER" --jobs "$((SLURM_CPUS_PER_TASK / cores_per_simulation))"
