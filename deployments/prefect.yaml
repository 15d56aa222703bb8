# Both flows, for an existing Prefect server and a process worker on a machine that has nightdesk and the store.
#   export NIGHTDESK_CONFIG=/srv/desk/nightdesk.toml
#   export NIGHTDESK_SCHEDULER=tcp://HOST:8786  # optional: without it, each run starts a cluster of its own
#   prefect deploy --all --prefect-file deployments/prefect.yaml
# Set the cron line and time zone to your exchange's. The flow skips holidays by itself.
name: nightdesk
build: null
push: null
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: desk
    entrypoint: nightdesk.flows.scheduled:daily
    parameters:
      config: "{{ $NIGHTDESK_CONFIG }}"
      scheduler: "{{ $NIGHTDESK_SCHEDULER }}"
    schedules:
      - cron: "30 20 * * 1-5"
        timezone: America/New_York
    work_pool:
      name: nightdesk

  - name: desk
    entrypoint: nightdesk.flows.scheduled:backfill
    parameters:
      config: "{{ $NIGHTDESK_CONFIG }}"
      scheduler: "{{ $NIGHTDESK_SCHEDULER }}"
    work_pool:
      name: nightdesk
