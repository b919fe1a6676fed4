#!/usr/bin/env bash
# Replay on a Dask cluster of two workers on this machine:  deploy/dask-example.sh FILE... [flags]
#
# Across machines, install the same dcmstream on each and use Dask's TLS (--protocol tls, with
# --tls-ca-file, --tls-cert and --tls-key): whoever reaches a scheduler can run code on its workers.
set -euo pipefail
port=${DASK_PORT:-8786}
local_only=(--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0)
export OPENBLAS_NUM_THREADS=1

trap 'kill $(jobs -p)' EXIT
dask scheduler --port "$port" "${local_only[@]}" &
dask worker "tcp://127.0.0.1:$port" --nworkers 2 --nthreads 1 "${local_only[@]}" &
dcmstream replay "$@" --cluster "tcp://127.0.0.1:$port"
