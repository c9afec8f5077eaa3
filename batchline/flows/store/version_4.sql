-- No earlier plan paid for a surplus, and none counted it.
ALTER TABLE plans ADD COLUMN surplus_cost DOUBLE DEFAULT 0;
ALTER TABLE plans ADD COLUMN surplus_volume DOUBLE;
ALTER TABLE plan_daily_costs ADD COLUMN surplus_cost DOUBLE DEFAULT 0;

-- version_4.py fills this in.
ALTER TABLE plans ADD COLUMN inherited_from VARCHAR;
