-- Acceptances, invoices and notices name only a contract, like payments.
DROP INDEX facts_by_contract;
CREATE INDEX facts_by_contract ON facts (contract_id)
    WHERE type IN ('termination', 'payment', 'account_charge', 'acceptance', 'invoice', 'notice');

-- The audit trail: who did what, from a page or by a command.
CREATE TABLE trail (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now(),
    actor text NOT NULL,
    subject text,
    via text NOT NULL CHECK (via IN ('console', 'command')),
    action text NOT NULL,
    details json NOT NULL
);

-- An entry's events other than readings, as deflated JSON Lines, with the contracts, supply points and plans they name.
CREATE TABLE trail_facts (
    entry_id bigint NOT NULL REFERENCES trail,
    id bigint GENERATED ALWAYS AS IDENTITY,
    keys text[] COLLATE "C" NOT NULL,
    facts bytea NOT NULL,
    PRIMARY KEY (entry_id, id)
);
CREATE INDEX trail_facts_by_key ON trail_facts USING gin (keys);

CREATE TABLE trail_outcomes (
    entry_id bigint PRIMARY KEY REFERENCES trail,
    at timestamptz NOT NULL DEFAULT now(),
    outcome json NOT NULL
);

-- Whatever rights a role has been granted. Only the tables' owner can drop these.
CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN RAISE EXCEPTION 'The audit trail is only ever added to'; END
$$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trail EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trail_facts EXECUTE FUNCTION refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trail_outcomes EXECUTE FUNCTION refuse_change();

CREATE TABLE console_sessions (
    digest bytea PRIMARY KEY,
    subject text NOT NULL,
    name text NOT NULL,
    role text NOT NULL,
    expires_at timestamptz NOT NULL
);

-- The console's actions (store/jobs.py).
CREATE TABLE jobs (
    id text COLLATE "C" PRIMARY KEY,
    kind text NOT NULL,
    request json NOT NULL,
    state text NOT NULL DEFAULT 'preparing',
    owner text NOT NULL,
    owner_name text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- Its owner has asked for approval.
    submitted boolean NOT NULL DEFAULT false,
    -- Whose word sent it: its owner's, or an approver's.
    confirmed_by text,
    stage text NOT NULL DEFAULT '',
    share real,
    heard_at timestamptz NOT NULL DEFAULT now(),
    outlook json,
    seal text,
    prepared_at timestamptz,
    prices_version bigint,
    result json,
    failure text,
    -- Of the sentences in the request, the outlook, the result and the failure.
    wording jsonb NOT NULL DEFAULT '{}'
);
CREATE INDEX jobs_in_order ON jobs (created_at);

-- The checked events that a job would publish, as deflated JSON Lines. They go once it is sent, discarded or expired.
CREATE TABLE job_parts (
    job_id text COLLATE "C" NOT NULL REFERENCES jobs,
    id bigint GENERATED ALWAYS AS IDENTITY,
    lines bytea NOT NULL,
    PRIMARY KEY (job_id, id)
);

-- Prices are recorded under one lock, so theirs rise in commit order, and a reader takes in only the later ones.
-- In two steps, the table is not rewritten.
ALTER TABLE facts ADD serial bigint NOT NULL DEFAULT 0;
ALTER TABLE facts ALTER serial DROP DEFAULT, ALTER serial ADD GENERATED ALWAYS AS IDENTITY;
CREATE INDEX facts_prices_in_order ON facts (serial) WHERE supply_point = '' AND contract_id IS NULL;
CREATE INDEX facts_price_lists ON facts ((body ->> 'plan')) WHERE type = 'price_list';

-- `area` is how its supply points begin. With months and days, it marks only those that have a bill among both.
ALTER TABLE sweeps ADD area text COLLATE "C" NOT NULL DEFAULT '',
    ADD first_month text COLLATE "C", ADD end_month text COLLATE "C", ADD first_day date, ADD end_day date;

-- Two indexes of `facts`, by which a price finds its contracts. Triggers keep them, and so miss nothing that a worker
-- of the release before records in its last seconds.
CREATE TABLE contract_plans (
    plan text COLLATE "C" NOT NULL,
    supply_point text COLLATE "C" NOT NULL,
    contract_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (plan, supply_point, contract_id)
);

-- The shared prices that a list reads, of those that not every list does (rating/corrections/price_reach.py).
CREATE TABLE plan_uses (
    use text COLLATE "C" NOT NULL,
    plan text COLLATE "C" NOT NULL,
    price_list text COLLATE "C" NOT NULL,
    PRIMARY KEY (use, plan, price_list)
);

CREATE FUNCTION plans_of(contract json) RETURNS SETOF text LANGUAGE sql IMMUTABLE AS $$
    SELECT contract ->> 'plan'
    UNION SELECT change ->> 'plan' FROM json_array_elements(contract -> 'changes') change
        WHERE change ->> 'plan' IS NOT NULL
$$;

CREATE FUNCTION uses_of(price_list json) RETURNS SETOF text LANGUAGE sql IMMUTABLE AS $$
    SELECT 'fuel_prices' WHERE coalesce(price_list ->> 'fuel', 'formula') = 'formula'
    UNION SELECT 'figure/' || (extra ->> 'figure') FROM json_array_elements(price_list -> 'extras') extra
        WHERE extra ->> 'figure' IS NOT NULL
$$;

CREATE FUNCTION index_facts() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF TG_OP = 'INSERT' THEN
        INSERT INTO contract_plans SELECT plan, supply_point, identity FROM changed, plans_of(body) plan
        WHERE type = 'contract' AND NOT withdrawn ON CONFLICT DO NOTHING;
        INSERT INTO plan_uses SELECT use, body ->> 'plan', identity FROM changed, uses_of(body) use
        WHERE type = 'price_list' AND NOT withdrawn ON CONFLICT DO NOTHING;
    ELSE
        DELETE FROM contract_plans c USING changed f, plans_of(f.body) gone (plan)
        WHERE f.type = 'contract' AND (c.plan, c.supply_point, c.contract_id) = (gone.plan, f.supply_point, f.identity);
        DELETE FROM plan_uses u USING changed f, uses_of(f.body) gone (use)
        WHERE f.type = 'price_list' AND (u.use, u.plan, u.price_list) = (gone.use, f.body ->> 'plan', f.identity);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER index_new AFTER INSERT ON facts REFERENCING NEW TABLE AS changed EXECUTE FUNCTION index_facts();
CREATE TRIGGER index_old AFTER DELETE ON facts REFERENCING OLD TABLE AS changed EXECUTE FUNCTION index_facts();

INSERT INTO contract_plans SELECT plan, supply_point, identity FROM facts, plans_of(body) plan
WHERE type = 'contract' AND NOT withdrawn;
INSERT INTO plan_uses SELECT use, body ->> 'plan', identity FROM facts, uses_of(body) use
WHERE type = 'price_list' AND NOT withdrawn;

-- The nominal close of a period that had no value, read or agreement when it was last rated.
ALTER TABLE periods ADD COLUMN awaited_since date;
CREATE INDEX periods_awaited ON periods (awaited_since) WHERE awaited_since IS NOT NULL;
DROP INDEX periods_by_month;
CREATE INDEX periods_by_month ON periods (bill_month, state) INCLUDE (total_yen, kwh);
CREATE INDEX holds_by_reason ON holds (reason);

-- `last_slot` and a row of `meter_days` may be there for reactive energy alone, which is no usage.
CREATE FUNCTION has_values(m meters, start date, "end" date) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT m.last_slot >= (start - date '1970-01-01') * 48 AND (
        m.last_slot < ("end" - date '1970-01-01') * 48 AND m.recent <> ''
        OR m.slots > 0 AND m.first_slot = (start - date '1970-01-01') * 48 AND m.end_slot = ("end" - date '1970-01-01') * 48
        OR EXISTS (
            SELECT FROM generate_series((start - date '1970-01-01') / 32, ("end" - date '1970-01-02') / 32) AS b (block)
            JOIN meter_days d ON d.block = b.block::smallint AND d.supply_point = m.supply_point
            WHERE d.day >= start AND d.day < "end" AND d.slots > 0
        )
    )
$$;

-- The periods that only the calendar has opened are in `open_periods`, so that `rolling_usage` keeps the rows it had.
CREATE VIEW open_periods AS
    SELECT supply_point, contract_id, bill_month,
        date '1970-01-01' + first_slot / 48 AS start, date '1970-01-01' + end_slot / 48 AS "end", wh, peak_wh, slots,
        false AS is_awaited
    FROM meters m
    WHERE bill_month IS NOT NULL AND NOT EXISTS (
        SELECT FROM periods p
        WHERE (p.supply_point, p.bill_month, p.contract_id) = (m.supply_point, m.bill_month, m.contract_id)
            AND p.state = 'billed'
    )
    UNION ALL
    SELECT p.supply_point, p.contract_id, p.bill_month, p.start, p."end", p.wh, p.peak_wh, p.slots,
        p.state = 'running' AND p.awaited_since IS NOT NULL
    FROM periods p JOIN meters m USING (supply_point)
    WHERE p.state <> 'billed' AND (p.contract_id, p.bill_month) IS DISTINCT FROM (m.contract_id, m.bill_month);
CREATE OR REPLACE VIEW rolling_usage AS
    SELECT supply_point, contract_id, bill_month, start, "end", wh, peak_wh, slots FROM open_periods WHERE NOT is_awaited;

-- Most values are stored without a rating, so the meter has the last word on whether a period is still empty.
CREATE VIEW period_data AS
    SELECT p.*, p.awaited_since IS NOT NULL AND NOT coalesce((
        SELECT m.last_slot >= (p.start - date '1970-01-01') * 48 AND has_values(m, p.start, p."end")
        FROM meters m WHERE m.supply_point = p.supply_point
    ), false) AS is_empty,
    p.state = 'held' OR p.supply_point IN (SELECT supply_point FROM holds WHERE reason = 'rating_error') AS is_held
    FROM periods p;

-- A contract's open items as last rated (rating/accounts/open_items.py).
CREATE TABLE accounts (
    supply_point text COLLATE "C" NOT NULL,
    contract_id text COLLATE "C" NOT NULL,
    unpaid_from date,
    last_dated date,
    forward json,
    PRIMARY KEY (supply_point, contract_id)
);
-- Until the sweep after the upgrade has reached it, any contract with a bill may be in arrears.
INSERT INTO accounts (supply_point, contract_id, unpaid_from)
SELECT supply_point, contract_id, min(due) FROM periods WHERE total_yen > 0 GROUP BY supply_point, contract_id;
CREATE INDEX accounts_by_contract ON accounts (contract_id) INCLUDE (supply_point, unpaid_from, last_dated);

-- Nothing has changed but that the payments in `causes` have come.
ALTER TABLE marks ADD COLUMN new_payments_only boolean NOT NULL DEFAULT false;

-- The code and values of a row's sentences, from which a page words them in Japanese (rating/messages.py).
ALTER TABLE holds ADD COLUMN wording json;
ALTER TABLE dead_letters ADD COLUMN wording json;
