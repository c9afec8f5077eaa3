-- No earlier plan was held, and none had these costs.
ALTER TABLE plans ADD COLUMN held BOOLEAN DEFAULT false;
ALTER TABLE plans ADD COLUMN energy_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN energy_kwh DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN safety_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN pumped_volume DOUBLE;
ALTER TABLE plans ADD COLUMN missed_share DOUBLE;
ALTER TABLE plan_tank_levels ADD COLUMN "safety_stock" DOUBLE;

UPDATE plans SET pumped_volume = coalesce((
    SELECT sum(injected) FROM plan_utilisation u WHERE u.plan_id = plans.plan_id
), 0), missed_share = coalesce((
    SELECT sum(late + short) / nullif(sum(volume), 0) FROM plan_orders o
    WHERE o.plan_id = plans.plan_id
), 0);

-- A plan that is adopted takes a new place in the order, and its row in plans stays as it is.
CREATE TABLE adoptions (
    plan_id VARCHAR NOT NULL,
    stored_order BIGINT NOT NULL,
    adopted_utc TIMESTAMP NOT NULL
);

CREATE TABLE plan_energy (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "line" VARCHAR,
    "start_hour" DOUBLE NOT NULL,
    "rate" DOUBLE NOT NULL,
    "kilowatts" DOUBLE NOT NULL,
    "price" DOUBLE NOT NULL,
    "cost" DOUBLE NOT NULL,
    "start_time" TIMESTAMP NOT NULL
);

-- A plan's own days, and those before its start of which `actuals` told it.
CREATE TABLE plan_daily_costs (
    plan_id VARCHAR NOT NULL,
    "day" DATE NOT NULL,
    metered BOOLEAN NOT NULL,
    total_cost DOUBLE NOT NULL,
    pumping_cost DOUBLE NOT NULL,
    energy_cost DOUBLE NOT NULL,
    interface_cost DOUBLE NOT NULL,
    work_cost DOUBLE NOT NULL,
    lateness_cost DOUBLE NOT NULL,
    overflow_cost DOUBLE NOT NULL,
    safety_cost DOUBLE NOT NULL,
    pumped_volume DOUBLE NOT NULL,
    ordered_volume DOUBLE NOT NULL,
    late_volume DOUBLE NOT NULL
);

CREATE TABLE plan_daily_volumes (
    plan_id VARCHAR NOT NULL,
    "day" DATE NOT NULL,
    "station" VARCHAR NOT NULL,
    "action" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    planned_volume DOUBLE NOT NULL,
    actual_volume DOUBLE
);

CREATE TABLE plan_rate_changes (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "hour" DOUBLE NOT NULL,
    "task" VARCHAR NOT NULL,
    "line" VARCHAR,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "rate" DOUBLE NOT NULL,
    "time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_shipper_statements (
    plan_id VARCHAR NOT NULL,
    "shipper" VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "ordered" DOUBLE NOT NULL,
    "delivered" DOUBLE NOT NULL,
    "late" DOUBLE NOT NULL,
    "short" DOUBLE NOT NULL,
    "from_stock" DOUBLE NOT NULL
);

CREATE TABLE plan_shipper_arrivals (
    plan_id VARCHAR NOT NULL,
    "shipper" VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "batch" VARCHAR NOT NULL,
    "start_hour" DOUBLE NOT NULL,
    "end_hour" DOUBLE NOT NULL,
    "volume" DOUBLE NOT NULL,
    "start_time" TIMESTAMP NOT NULL,
    "end_time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_shipper_balances (
    plan_id VARCHAR NOT NULL,
    "shipper" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "supplied" DOUBLE NOT NULL,
    "received" DOUBLE NOT NULL,
    "balance" DOUBLE NOT NULL
);
