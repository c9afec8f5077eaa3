-- No earlier plan paid for a surplus, and none counted it.
ALTER TABLE plans ADD COLUMN surplus_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN surplus_volume DOUBLE;
ALTER TABLE plan_daily_costs ADD COLUMN surplus_cost DOUBLE DEFAULT 0;

-- version_4.py fills this in.
ALTER TABLE plans ADD COLUMN inherited_from VARCHAR;

-- No earlier plan had a lifting to keep, or a segregated batch.
ALTER TABLE plans ADD COLUMN lifting_cost DOUBLE DEFAULT 0;
ALTER TABLE plan_daily_costs ADD COLUMN lifting_cost DOUBLE DEFAULT 0;
ALTER TABLE plan_orders ADD COLUMN segregated VARCHAR;
ALTER TABLE plan_surplus ADD COLUMN segregated VARCHAR;
ALTER TABLE plan_shortfalls ADD COLUMN segregated VARCHAR;
ALTER TABLE plan_fulfilment ADD COLUMN segregated VARCHAR;
ALTER TABLE plan_shipper_statements ADD COLUMN segregated VARCHAR;

-- version_4.py fills this in too.
CREATE TABLE plan_shipper_volumes (
    plan_id VARCHAR NOT NULL,
    "day" DATE NOT NULL,
    shipper VARCHAR NOT NULL,
    "action" VARCHAR NOT NULL,
    station VARCHAR,
    product VARCHAR NOT NULL,
    volume DOUBLE NOT NULL,
    batch VARCHAR,
    start_time TIMESTAMP,
    end_time TIMESTAMP
);
