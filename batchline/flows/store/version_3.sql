-- No earlier plan was held, and none had these costs.
ALTER TABLE plans ADD COLUMN held BOOLEAN DEFAULT false;
ALTER TABLE plans ADD COLUMN missed_share DOUBLE;

UPDATE plans SET missed_share = coalesce((
    SELECT sum(late + short) / nullif(sum(volume), 0) FROM plan_orders o
    WHERE o.plan_id = plans.plan_id
), 0);

-- A plan that is adopted takes a new place in the order, and its row in plans stays as it is.
CREATE TABLE adoptions (
    plan_id VARCHAR NOT NULL,
    stored_order BIGINT NOT NULL,
    adopted_utc TIMESTAMP NOT NULL
);
