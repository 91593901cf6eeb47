#!/usr/bin/env bash
#SBATCH --job-name=gradfan
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#
# sbatch [--mem=32G] deploy/slurm/gradfan.sbatch CONFIG [options of gradfan serve]
#
# Serves CONFIG on the allocation until it is cancelled or runs out of time. Submit it again to resume.
# It is safe on shared nodes: ports are picked when it starts, both tokens are required, only the allocated
# CPUs, GPUs and memory are offered, and no process is ended by name.
# It asks for no memory itself, since --mem and --mem-per-cpu exclude each other.
set -euo pipefail

config=${1:?usage: sbatch gradfan.sbatch CONFIG [options of gradfan serve]}
shift
: "${GRADFAN_TOKEN:?export it first: callers of the API will send it}"

# Secrets travel in the environment, since other users can read command lines.
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN
head_port=$(python3 -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')

# The drain has no limit of its own: it lasts from Slurm's warning, --signal, until the job's time is up.
echo "The API is on $SLURMD_NODENAME, at the port that the line \"gradfan is listening\" gives."
gradfan serve "$config" --head --head-port "$head_port" --host 0.0.0.0 --port 0 --drain-seconds 86400 "$@" &
coordinator=$!

# This runs on each node, because their shares of GPUs may differ. Left alone, Ray would offer all it finds.
# shellcheck disable=SC2016
worker='
    megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
    ((megabytes)) && set -- "$@" --memory $((megabytes * 1024 * 1024))
    exec gradfan worker "$@" --cpus "$SLURM_CPUS_PER_TASK" --gpus "${SLURM_GPUS_ON_NODE:-0}"
'
# A node that fails takes neither the step nor the other workers with it.
env -u GRADFAN_TOKEN -u SLURM_GPUS_ON_NODE \
    srun --cpus-per-task "$SLURM_CPUS_PER_TASK" --no-kill --kill-on-bad-exit=0 --wait=0 \
    bash -c "$worker" worker "$SLURMD_NODENAME:$head_port" &

# The coordinator drains while its workers still run.
trap 'kill -TERM "$coordinator"' USR1 TERM
status=0
wait "$coordinator" || status=$?
if kill -0 "$coordinator" 2>/dev/null; then
    # The signal ended the wait, and not the coordinator.
    status=0
    wait "$coordinator" || status=$?
fi
# Slurm ends the workers' step when this script ends.
exit "$status"
