# A coordinator with the Ray head, and any number of workers. See docs/deployment.md.
#
#   export GRADFAN_TOKEN=$(openssl rand -hex 32) RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose up --build --detach --scale worker=4

x-node: &node
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  shm_size: 256m # Ray's object store takes 100 MB of it.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *node
    command:
      - gradfan
      - serve
      - /srv/gradfan/project/gradfan.toml
      - --head
      - --host=0.0.0.0
      - --data-dir=/srv/gradfan/data
    environment:
      GRADFAN_TOKEN: ${GRADFAN_TOKEN:?set it to the secret that callers of the API will send}
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a second secret, which only the nodes know}
    ports:
      - ${GRADFAN_BIND:-127.0.0.1}:${GRADFAN_PORT:-8000}:8000
    volumes:
      # Workers need no copy: the coordinator sends them the files that the config names.
      - ${GRADFAN_PROJECT:-./examples/demo}:/srv/gradfan/project:ro
      - store:/srv/gradfan/data
    # Not for the start, since workers wait for the head: this has them stopped last, after the drain.
    depends_on: [worker]
    stop_grace_period: 45s # The drain of 25 s, and then Ray's shutdown.
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
      interval: 10s
      timeout: 10s
      start_period: 60s

  worker:
    <<: *node
    command: [gradfan, worker, "coordinator:6379", "--cpus=${GRADFAN_WORKER_CPUS:-1}"]
    stop_grace_period: 45s # Its own drain of 25 s, and then Ray's shutdown.
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a second secret, which only the nodes know}
    healthcheck:
      # A worker has a raylet only while it is part of the cluster.
      test: [CMD, sh, -c, "grep -qsx raylet /proc/[0-9]*/comm"]
      interval: 10s
      timeout: 10s
      start_period: 60s

volumes:
  store:
