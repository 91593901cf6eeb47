#!/usr/bin/env bash
#SBATCH --job-name=gradfan
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#
# sbatch deploy/slurm/gradfan.sbatch CONFIG [options of gradfan serve]
#
# Serves CONFIG on the allocation until it is cancelled or runs out of time. Submit it again to resume.
# It is safe on shared nodes: ports are picked when it starts, both tokens are required, only the allocated
# CPUs and memory are offered, and no process is ended by name.
set -euo pipefail

config=${1:?usage: sbatch gradfan.sbatch CONFIG [options of gradfan serve]}
shift
: "${GRADFAN_TOKEN:?export it first: callers of the API will send it}"

# Secrets travel in the environment, since other users can read command lines.
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN
head_port=$(python3 -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')

worker=(gradfan worker "$SLURMD_NODENAME:$head_port" --cpus "$SLURM_CPUS_PER_TASK")
if ((${SLURM_MEM_PER_CPU:-0})); then
    worker+=(--memory $((SLURM_MEM_PER_CPU * SLURM_CPUS_PER_TASK * 1024 * 1024)))
elif ((${SLURM_MEM_PER_NODE:-0})); then
    worker+=(--memory $((SLURM_MEM_PER_NODE * 1024 * 1024)))
fi
# Ray would offer every GPU of the node, allocated or not.
worker+=(--gpus "${SLURM_GPUS_ON_NODE:-0}")

echo "The API is on $SLURMD_NODENAME, at the port that the line \"gradfan is listening\" gives."
gradfan serve "$config" --head --head-port "$head_port" --host 0.0.0.0 --port 0 "$@" &
coordinator=$!

# A node that fails takes neither the step nor the other workers with it.
env -u GRADFAN_TOKEN srun --cpus-per-task "$SLURM_CPUS_PER_TASK" --no-kill --kill-on-bad-exit=0 --wait=0 \
    "${worker[@]}" &

# Two minutes before the time limit, the coordinator drains while its workers still run.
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
