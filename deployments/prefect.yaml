# The daily and backfill deployments, for a process work pool. docs/runbook.md has the steps.
# Batchline must be installed where the worker runs. Give both paths as absolute ones.
name: batchline
pull: []

deployments:
  - name: daily
    description: Plans the date that the run was scheduled for.
    entrypoint: batchline.flows.daily.plan_day
    parameters:
      case: "{{ $BATCHLINE_CASE }}"
      db: "{{ $BATCHLINE_DB }}"
      retries: 24
      retry_seconds: 300
    schedules:
      - cron: "0 5 * * *"
        timezone: "{{ $BATCHLINE_TIMEZONE }}"
        slug: daily
    # Runs take turns by a lock beside the store. A limit of Prefect's would crash a waiting run
    # whenever the server restarts.
    concurrency_limit: null
    work_pool:
      name: batchline

  - name: backfill
    description: Plans each date from start to end, skipping those that are unchanged.
    entrypoint: batchline.flows.backfill.backfill
    parameters:
      case: "{{ $BATCHLINE_CASE }}"
      db: "{{ $BATCHLINE_DB }}"
    work_pool:
      name: batchline
