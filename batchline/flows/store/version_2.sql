-- Plans of version 1 had none of these costs. Their deliveries and restarts were not counted.
ALTER TABLE plans ADD COLUMN work_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN overflow_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN end_stock_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN transmix_volume DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN deliveries BIGINT;
ALTER TABLE plans ADD COLUMN restarts BIGINT;
ALTER TABLE plans ADD COLUMN batch_limit_bound DOUBLE;
ALTER TABLE plans ADD COLUMN moved DOUBLE;

ALTER TABLE plan_operations ADD COLUMN "line" VARCHAR;
ALTER TABLE plan_linefill ADD COLUMN "line" VARCHAR;
ALTER TABLE plan_interfaces ADD COLUMN "line" VARCHAR;
ALTER TABLE plan_drift ADD COLUMN "line" VARCHAR;
ALTER TABLE plan_tank_levels ADD COLUMN "settling" DOUBLE DEFAULT 0;
-- Version 1 did not tell a proven reason from a likely one.
ALTER TABLE plan_shortfalls ADD COLUMN "proven" BOOLEAN DEFAULT false;

CREATE TABLE plan_run_sheet (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "start_hour" DOUBLE NOT NULL,
    "end_hour" DOUBLE NOT NULL,
    "task" VARCHAR NOT NULL,
    "line" VARCHAR,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "volume" DOUBLE NOT NULL,
    "rate" DOUBLE,
    "lowest_rate" DOUBLE,
    "highest_rate" DOUBLE,
    "start_time" TIMESTAMP NOT NULL,
    "end_time" TIMESTAMP NOT NULL
);

INSERT INTO plan_run_sheet
WITH marked AS (
    SELECT *, volume / (end_hour - start_hour) AS rate,
        coalesce(start_hour - lag(end_hour) OVER valve >= 0.0001, true) AS begins
    FROM plan_operations
    WINDOW valve AS (PARTITION BY plan_id, station, "action", batch ORDER BY start_hour)
), numbered AS (
    SELECT *, count(*) FILTER (begins)
        OVER (PARTITION BY plan_id, station, "action", batch ORDER BY start_hour) AS stretch
    FROM marked
)
SELECT plan_id, station, min(start_hour), max(end_hour), "action", NULL, batch, product,
    sum(volume), sum(volume) / (max(end_hour) - min(start_hour)), min(rate), max(rate),
    arg_min(start_time, start_hour), arg_max(end_time, end_hour)
FROM numbered GROUP BY plan_id, station, "action", batch, product, stretch;

INSERT INTO plan_run_sheet
SELECT plan_id, station, arrival_hour, arrival_hour, 'interface', NULL, batch, product,
    0, NULL, NULL, NULL, arrival_time, arrival_time
FROM plan_arrivals
QUALIFY row_number() OVER (PARTITION BY plan_id, station ORDER BY arrival_hour) > 1;

CREATE TABLE plan_fulfilment (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "ordered" DOUBLE NOT NULL,
    "delivered" DOUBLE NOT NULL,
    "short" DOUBLE NOT NULL,
    "share_cut" DOUBLE NOT NULL,
    "days_of_cover" DOUBLE
);

INSERT INTO plan_fulfilment
SELECT plan_id, station, product, ordered, coalesce(delivered, 0), short, short / ordered, NULL
FROM (
    SELECT plan_id, station, product, sum(volume) AS ordered, sum(short) AS short
    FROM plan_orders GROUP BY plan_id, station, product
) LEFT JOIN (
    SELECT plan_id, station, product, sum(volume) AS delivered
    FROM plan_operations WHERE "action" = 'deliver' GROUP BY plan_id, station, product
) USING (plan_id, station, product);

CREATE TABLE plan_source_levels (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "hour" DOUBLE NOT NULL,
    "level" DOUBLE NOT NULL,
    "max_volume" DOUBLE NOT NULL,
    "overflow" DOUBLE NOT NULL,
    "time" TIMESTAMP NOT NULL
);
