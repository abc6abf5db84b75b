#!/usr/bin/env bash
#SBATCH --job-name=kamscale
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --requeue
#
# The scheduler and the command, as a job of their own. From the checkout, with kamscale's environment active:
#     sbatch cluster/submit.sbatch debleed /archive/take3 -o /archive/clean/take3
# If this job is killed, submit the same line again: it goes on from the finished chunks.
set -euo pipefail

# The workers' jobs would inherit this job's own request for memory and cores.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_CPUS_PER_TASK
exec python "${KAMSCALE_RECIPES:-cluster}/slurm.py" "$@"
