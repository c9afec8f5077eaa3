CREATE TABLE schema_version (version INTEGER NOT NULL);

CREATE TABLE plans (
    plan_id VARCHAR NOT NULL,
    pipeline VARCHAR NOT NULL,
    plan_date DATE NOT NULL,
    status VARCHAR NOT NULL,
    total_cost DOUBLE NOT NULL,
    pumping_cost DOUBLE NOT NULL,
    interface_cost DOUBLE NOT NULL,
    inherited_interface_cost DOUBLE NOT NULL,
    backorder_cost DOUBLE NOT NULL,
    lateness_cost DOUBLE NOT NULL,
    backorder_volume DOUBLE NOT NULL,
    late_volume DOUBLE NOT NULL,
    lower_bound DOUBLE NOT NULL,
    gap DOUBLE NOT NULL,
    batch_limit VARCHAR,
    stopped VARCHAR NOT NULL,
    solve_seconds DOUBLE NOT NULL,
    kept_earlier_plan BOOLEAN NOT NULL,
    pump_starts BIGINT NOT NULL,
    pump_stops BIGINT NOT NULL,
    rate_changes BIGINT NOT NULL,
    valve_changes BIGINT NOT NULL,
    volume_unit VARCHAR NOT NULL,
    currency VARCHAR,
    what_if VARCHAR,
    carried_from VARCHAR,
    fingerprint VARCHAR NOT NULL,
    timezone VARCHAR NOT NULL,
    start_utc TIMESTAMP NOT NULL,
    day_hours DOUBLE NOT NULL,
    created_utc TIMESTAMP NOT NULL,
    stored_order BIGINT NOT NULL,
    summary VARCHAR NOT NULL,
    inputs VARCHAR NOT NULL
);

CREATE TABLE plan_operations (
    plan_id VARCHAR NOT NULL,
    "start_hour" DOUBLE NOT NULL,
    "end_hour" DOUBLE NOT NULL,
    "station" VARCHAR NOT NULL,
    "action" VARCHAR NOT NULL,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "volume" DOUBLE NOT NULL,
    "start_time" TIMESTAMP NOT NULL,
    "end_time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_linefill (
    plan_id VARCHAR NOT NULL,
    "hour" DOUBLE NOT NULL,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "start_position" DOUBLE NOT NULL,
    "end_position" DOUBLE NOT NULL,
    "time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_batches (
    plan_id VARCHAR NOT NULL,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "source" VARCHAR,
    "first_hour" DOUBLE,
    "opening_volume" DOUBLE NOT NULL,
    "injected" DOUBLE NOT NULL,
    "delivered" DOUBLE NOT NULL,
    "first_time" TIMESTAMP
);

CREATE TABLE plan_arrivals (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "arrival_hour" DOUBLE NOT NULL,
    "departure_hour" DOUBLE,
    "delivered" DOUBLE NOT NULL,
    "arrival_time" TIMESTAMP NOT NULL,
    "departure_time" TIMESTAMP
);

CREATE TABLE plan_tank_levels (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "hour" DOUBLE NOT NULL,
    "level_before_orders" DOUBLE NOT NULL,
    "level" DOUBLE NOT NULL,
    "min_volume" DOUBLE NOT NULL,
    "max_volume" DOUBLE,
    "owed" DOUBLE NOT NULL,
    "time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_orders (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "due_hour" DOUBLE NOT NULL,
    "volume" DOUBLE NOT NULL,
    "from_stock" DOUBLE NOT NULL,
    "delivered" DOUBLE NOT NULL,
    "late" DOUBLE NOT NULL,
    "short" DOUBLE NOT NULL,
    "completed_hour" DOUBLE,
    "due_time" TIMESTAMP NOT NULL,
    "completed_time" TIMESTAMP
);

CREATE TABLE plan_surplus (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "volume" DOUBLE NOT NULL
);

CREATE TABLE plan_interfaces (
    plan_id VARCHAR NOT NULL,
    "leading_batch" VARCHAR NOT NULL,
    "trailing_batch" VARCHAR NOT NULL,
    "leading_product" VARCHAR NOT NULL,
    "trailing_product" VARCHAR NOT NULL,
    "station" VARCHAR,
    "hour" DOUBLE NOT NULL,
    "inherited" BOOLEAN NOT NULL,
    "cost" DOUBLE NOT NULL,
    "time" TIMESTAMP NOT NULL
);

CREATE TABLE plan_shortfalls (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "short" DOUBLE NOT NULL,
    "late" DOUBLE NOT NULL,
    "reason" VARCHAR NOT NULL,
    "explanation" VARCHAR NOT NULL
);

CREATE TABLE plan_utilisation (
    plan_id VARCHAR NOT NULL,
    "station" VARCHAR NOT NULL,
    "pumping_hours" DOUBLE NOT NULL,
    "injected" DOUBLE NOT NULL,
    "share_of_hours" DOUBLE NOT NULL,
    "share_of_capacity" DOUBLE
);

CREATE TABLE plan_drift (
    plan_id VARCHAR NOT NULL,
    "batch" VARCHAR NOT NULL,
    "product" VARCHAR NOT NULL,
    "forecast_volume" DOUBLE NOT NULL,
    "measured_volume" DOUBLE NOT NULL,
    "position_drift" DOUBLE
);
