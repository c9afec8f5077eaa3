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
    parameters:
      case: "{{ pipeline.daily.case }}"
      db: "{{ pipeline.daily.db }}"
      export: "{{ pipeline.daily.export }}"
      time_limit: "{{ pipeline.daily.time_limit }}"
      gap: "{{ pipeline.daily.gap }}"
      seed: "{{ pipeline.daily.seed }}"
      tries: "{{ pipeline.daily.tries }}"
      threads: "{{ pipeline.daily.threads }}"
      tables: "{{ pipeline.daily.tables }}"
      out: "{{ pipeline.daily.out }}"
      handouts: "{{ pipeline.daily.handouts }}"
      retries: "{{ pipeline.daily.retries }}"
      retry_seconds: "{{ pipeline.daily.retry_seconds }}"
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
    parameters:
      case: "{{ pipeline.backfill.case }}"
      db: "{{ pipeline.backfill.db }}"
      export: "{{ pipeline.backfill.export }}"
      time_limit: "{{ pipeline.backfill.time_limit }}"
      gap: "{{ pipeline.backfill.gap }}"
      seed: "{{ pipeline.backfill.seed }}"
      tries: "{{ pipeline.backfill.tries }}"
      threads: "{{ pipeline.backfill.threads }}"
      tables: "{{ pipeline.backfill.tables }}"
    work_pool:
      name: batchline
