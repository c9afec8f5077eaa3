# A worker for Batchline's flows. Build it from the root of a clone:
#   docker build -f deployments/Dockerfile -t batchline .
# It needs no lasting disk, and writes only to /tmp. docs/runbook.md says how to run it.
FROM python:3.11-slim

# The planner is compiled for any processor of this architecture, and not just for the builder's.
ENV NUMBA_CPU_NAME=generic
ENV NUMBA_CACHE_DIR=/opt/batchline/compiled
ENV HOME=/tmp
ENV PREFECT_HOME=/tmp/prefect
# Prefect sends no telemetry.
ENV DO_NOT_TRACK=1
ENV PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
ENV PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false

COPY pyproject.toml constraints.txt README.md /src/
COPY batchline /src/batchline
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3,postgresql]" && rm -r /src

RUN batchline example dual-purpose "$HOME/first" && batchline solve "$HOME/first" --tries 100 && chmod -R a+rX "$NUMBA_CACHE_DIR" && rm -r "$HOME/first"

USER 65534:65534
WORKDIR /tmp
CMD ["prefect", "worker", "start", "--pool", "batchline", "--install-policy", "never"]
