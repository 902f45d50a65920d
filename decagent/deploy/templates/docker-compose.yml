# Written by `decagent deploy compose`, for Compose v2 and docker-compose 1.29.
#
#   docker compose up
#   DECAGENT_SET="algorithm.name=extra stop.tolerance=1e-6" docker compose up
#   DECAGENT_CONFIG=other.toml docker compose up
#   DECAGENT_RESUME=1 docker compose up      after Ctrl-C
#
# The live page is at http://127.0.0.1:8050 while it runs, and the results go to ./results.

x-service: &service
  image: "${DECAGENT_IMAGE:-@image}"
  pull_policy: never
  entrypoint: [python, -m, decagent.deploy.container]
  init: true
  stop_grace_period: 1m
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *service
  depends_on:
    prepare: {condition: service_completed_successfully}
  # Only a crash exits with an error. How the run ended is the exit code of `summary`.
  restart: "on-failure:@restarts"
  volumes: ["work:/work"]
  networks: [agents]
  # The name of a container that has exited is not asked for outside.
  dns: 127.0.0.1
  dns_search: .

services:
  # Checks the config and copies it, with the files that it names, into the volume.
  # It is root so that it can read them whoever owns them, and it has no network.
  prepare:
    <<: *service
    build:
      context: @context
      args:
        - "BASE=${DECAGENT_BASE:-python:3.12-slim}"
        - @packages
    pull_policy: build
    command: [prepare, "@agents"]
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE]
    security_opt: ["no-new-privileges:true", "label:disable"]
    network_mode: none
    working_dir: @workdir
    environment:
@environment
    volumes:
      - work:/work
@mounts

  # Waits for the agents and prints the summary. It starts as root only to become the owner of
  # this folder, and so leaves results that are yours to read and delete.
  summary:
    <<: *service
    depends_on:
      prepare: {condition: service_completed_successfully}
    command: [summary]
    user: root
    cap_add: [KILL, SETGID, SETUID]  # KILL: init must still be able to pass Ctrl-C on
    security_opt: ["no-new-privileges:true", "label:disable"]
    network_mode: none
    volumes: ["work:/work:ro", ".:/host"]

  # Only listens. The run is the same without it.
  observer:
    <<: *agent
    command: [observer]
    restart: "no"
    networks: [agents, page]
    ports: ["127.0.0.1:${DECAGENT_PAGE_PORT:-8050}:8050"]

  bootstrap: {<<: *agent, command: [bootstrap]}
@services

networks:
  agents: {internal: true}
  page: {}

volumes:
  work: {}
