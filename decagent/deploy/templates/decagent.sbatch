#!/bin/bash
#SBATCH --job-name=@name
#SBATCH --ntasks=@agents
#SBATCH --cpus-per-task=1
#SBATCH --time=@minutes
# Written by `decagent deploy slurm`. Every node must see the config, its files and this Python.
set -euo pipefail

cd @folder
decagent=(@python -P -m decagent)
# The job's number keeps two jobs on one node off each other's port.
meet="runtime.bootstrap=$(hostname):$((10000 + SLURM_JOB_ID % 5000))"
config=(@arguments --set "$meet")

# A task that a signal has killed starts again, from its saved state.
restarting='for _ in {0..@restarts}; do "$@@"; code=$?; ((code <= 128 || code == 130)) && break; done
exit $code'

"${decagent[@@]}" bootstrap "${config[@@]}" &
srun --kill-on-bad-exit=0 --wait=@wait bash -c "$restarting" agent \
    "${decagent[@@]}" "${config[@@]}" --out "runs/slurm-$SLURM_JOB_ID" &
agents=$!
wait -n # if the bootstrap fails, the job ends here
wait "$agents"
