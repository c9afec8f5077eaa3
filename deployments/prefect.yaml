# The daily and backfill deployments, for a process work pool. docs/runbook.md has the steps.
# Batchline must be installed where the worker runs. Deploy once for each case.
name: batchline
pull: []

build:
  - batchline.flows.deploying.describe:
      id: pipeline
      case: "{{ $BATCHLINE_CASE }}"
      db: "{{ $BATCHLINE_DB }}"

deployments:
  - name: "{{ pipeline.name }}"
    description: Plans the date that the run was scheduled for.
    entrypoint: batchline.flows.daily.plan_day
    parameters:
      case: "{{ pipeline.case }}"
      db: "{{ pipeline.db }}"
      retries: 24
      retry_seconds: 300
    schedules:
      - cron: "0 5 * * *"
        timezone: "{{ pipeline.timezone }}"
        slug: daily
    # Runs take turns by a lock beside the store. A limit of Prefect's would crash a waiting run
    # whenever the server restarts.
    concurrency_limit: null
    work_pool:
      name: batchline

  - name: "{{ pipeline.name }}"
    description: Plans each date from start to end, skipping those that are unchanged.
    entrypoint: batchline.flows.backfill.backfill
    parameters:
      case: "{{ pipeline.case }}"
      db: "{{ pipeline.db }}"
    work_pool:
      name: batchline
