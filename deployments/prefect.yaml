# One pipeline's daily and backfill deployments, for a work pool. Batchline must be installed where
# the worker runs. Deploy this once for each pipeline: docs/runbook.md has the steps, and the
# variables that give a pipeline its own schedule, export and options.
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
    tags: ["{{ pipeline.tag }}"]
    parameters: "{{ pipeline.daily }}"
    schedules:
      - cron: "{{ pipeline.cron }}"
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
    tags: ["{{ pipeline.tag }}"]
    parameters: "{{ pipeline.backfill }}"
    work_pool:
      name: batchline
