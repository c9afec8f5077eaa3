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
    # One at a time, as each day opens on the one before. A run first plans any days it overtook.
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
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
