-- One rule keeps the store right under any number of workers: whoever changes a supply point's rows, in any table,
-- first locks its row in `meters`, and takes several such locks in key order.
-- A slot is a half hour counted from 1970-01-01 00:00 Japan time.

CREATE TABLE meters (
    supply_point text COLLATE "C" PRIMARY KEY,
    -- The window and its tripwires, set by the rater (rating/watch.py). A new row trips at once, to be given its own.
    contract_id text COLLATE "C",
    bill_month text COLLATE "C",
    first_slot integer NOT NULL DEFAULT 0,
    end_slot integer NOT NULL DEFAULT 2147483647,
    rate_confirmed boolean NOT NULL DEFAULT false,
    rate_provisional boolean NOT NULL DEFAULT false,
    wh_trip bigint DEFAULT 0,
    peak_trip bigint,
    varh_trip bigint,
    pace_trip bigint,
    silent_at timestamptz,
    wake_at timestamptz,
    -- The earliest row in `meter_days`, in days since 1970-01-01.
    first_day integer,
    -- The rolling usage inside the window, kept by ingest.
    last_slot integer NOT NULL DEFAULT -1,
    heard_at timestamptz,
    wh bigint NOT NULL DEFAULT 0,
    varh bigint NOT NULL DEFAULT 0,
    peak_wh integer NOT NULL DEFAULT 0,
    slots integer NOT NULL DEFAULT 0,
    -- Values later than all in `meter_days`, newest first (store/packing.py). Coming last and growing at the front,
    -- its unchanged tail stays out of the write-ahead log.
    recent bytea NOT NULL DEFAULT ''
) WITH (fillfactor = 30);  -- room for each row's next version on its own page, so that no update touches the index

-- 48 is FORECAST_FROM_SLOTS of rating/watch.py.
CREATE FUNCTION tripped(m meters) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(
        m.wh >= m.wh_trip OR m.peak_wh >= m.peak_trip OR m.varh >= m.varh_trip
            OR (m.slots >= 48 AND m.wh * 1000 / greatest(m.slots, 1) >= m.pace_trip),
        false
    )
$$;

CREATE TABLE meter_days (
    -- Days since 1970-01-01, over 32. Leading the key, it keeps the busy part of the index the same size at any age.
    block smallint NOT NULL,
    day date NOT NULL,
    supply_point text COLLATE "C" NOT NULL,
    slots smallint NOT NULL,
    confirmed_slots smallint NOT NULL,
    total_wh bigint NOT NULL,
    wh bytea NOT NULL,
    varh bytea,
    PRIMARY KEY (block, supply_point, day)
) WITH (autovacuum_vacuum_scale_factor = 0.02);

CREATE TABLE superseded_values (
    supply_point text COLLATE "C" NOT NULL,
    slot integer NOT NULL,
    unit text NOT NULL CHECK (unit IN ('wh', 'varh')),
    issued_at timestamptz NOT NULL,
    value integer NOT NULL,
    superseded_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (supply_point, slot, unit, issued_at, value)
);

-- The standing version of every event but readings, withdrawals included.
CREATE TABLE facts (
    -- Empty for prices, and for a termination, payment or account charge whose contract is not known.
    supply_point text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    identity text COLLATE "C" NOT NULL,
    contract_id text COLLATE "C",
    withdrawn boolean NOT NULL,
    recorded_at timestamptz NOT NULL DEFAULT now(),
    body json NOT NULL,
    PRIMARY KEY (supply_point, type, identity)
);
CREATE INDEX facts_by_identity ON facts (type, identity);
CREATE INDEX facts_contracts ON facts (supply_point) WHERE type = 'contract';
CREATE INDEX facts_by_contract ON facts (contract_id) WHERE type IN ('termination', 'payment', 'account_charge');

CREATE TABLE superseded_facts (
    supply_point text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    identity text COLLATE "C" NOT NULL,
    digest bytea NOT NULL,
    superseded_at timestamptz NOT NULL DEFAULT now(),
    body json NOT NULL,
    PRIMARY KEY (supply_point, type, identity, digest)
);

-- Supply points that need rating, because something changed on or after `since`.
CREATE TABLE marks (
    supply_point text COLLATE "C" PRIMARY KEY,
    since date NOT NULL,
    urgent boolean NOT NULL,
    -- Every record published before this instant has been read, so silence up to it is real.
    heard_until timestamptz,
    marked_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    causes text NOT NULL  -- JSON Lines
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000, vacuum_truncate = false);
CREATE INDEX marks_in_turn ON marks (urgent DESC, marked_at);

-- A price change on its way through the contracts. The highest id is the version of the prices.
CREATE TABLE sweeps (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plan text,
    since date NOT NULL,
    causes text NOT NULL,
    reached text COLLATE "C" NOT NULL DEFAULT '',
    started_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);
CREATE INDEX sweeps_under_way ON sweeps (id) WHERE finished_at IS NULL;

-- The terms files and shipped prices that the stored charges were rated with.
CREATE TABLE reference_data (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    digest text NOT NULL
);

CREATE TABLE periods (
    supply_point text COLLATE "C" NOT NULL,
    contract_id text COLLATE "C" NOT NULL,
    bill_month text COLLATE "C" NOT NULL,
    start date NOT NULL,
    "end" date NOT NULL,
    state text NOT NULL,
    wh bigint NOT NULL,
    peak_wh integer NOT NULL,
    slots integer NOT NULL,
    kwh bigint,
    max_demand_kw bigint,
    contract_kw bigint,
    total_yen bigint,
    interest_base_yen bigint,
    due date,
    PRIMARY KEY (supply_point, bill_month, contract_id)
);
CREATE INDEX periods_by_month ON periods (bill_month, state) INCLUDE (total_yen);

CREATE VIEW rolling_usage AS
    SELECT supply_point, contract_id, bill_month,
        date '1970-01-01' + first_slot / 48 AS start, date '1970-01-01' + end_slot / 48 AS "end", wh, peak_wh, slots
    FROM meters m
    WHERE bill_month IS NOT NULL AND NOT EXISTS (
        SELECT FROM periods p
        WHERE (p.supply_point, p.bill_month, p.contract_id) = (m.supply_point, m.bill_month, m.contract_id)
            AND p.state = 'billed'
    )
    UNION ALL
    SELECT p.supply_point, p.contract_id, p.bill_month, p.start, p."end", p.wh, p.peak_wh, p.slots
    FROM periods p JOIN meters m USING (supply_point)
    WHERE p.state <> 'billed' AND (p.contract_id, p.bill_month) IS DISTINCT FROM (m.contract_id, m.bill_month);

-- Every revision ever published. `record` is its Avro, byte for byte.
CREATE TABLE charges (
    supply_point text COLLATE "C" NOT NULL,
    -- A bill's month, or 'other', which sorts after every month: one range holds all that a rating may revise.
    scope text COLLATE "C" NOT NULL,
    charge_id text COLLATE "C" NOT NULL,
    revision integer NOT NULL,
    contract_id text COLLATE "C" NOT NULL,
    kind text NOT NULL,
    bill_month text COLLATE "C",
    reference text COLLATE "C",
    total_yen bigint NOT NULL,
    delta_yen bigint NOT NULL,
    rated_at timestamptz NOT NULL DEFAULT now(),
    record bytea NOT NULL,
    PRIMARY KEY (supply_point, scope, charge_id, revision)
) WITH (toast_tuple_target = 8160);
CREATE INDEX charges_by_id ON charges (charge_id);
CREATE INDEX charges_by_contract ON charges (contract_id);

CREATE TABLE holds (
    supply_point text COLLATE "C" NOT NULL,
    hold_id text COLLATE "C" NOT NULL,
    contract_id text COLLATE "C",
    kind text NOT NULL,
    bill_month text COLLATE "C",
    reference text,
    reason text NOT NULL,
    message text NOT NULL,
    remedy text NOT NULL,
    held_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (supply_point, hold_id)
);
CREATE INDEX holds_by_contract ON holds (contract_id);

CREATE TABLE alerts (
    supply_point text COLLATE "C" NOT NULL,
    alert_id text COLLATE "C" NOT NULL,
    id bigint GENERATED ALWAYS AS IDENTITY,
    contract_id text COLLATE "C",
    bill_month text COLLATE "C",
    kind text NOT NULL,
    raised_at timestamptz NOT NULL DEFAULT now(),
    record bytea NOT NULL,
    PRIMARY KEY (supply_point, alert_id)
);
CREATE INDEX alerts_in_order ON alerts (id);
CREATE INDEX alerts_by_kind ON alerts (kind, id);
CREATE INDEX alerts_by_contract ON alerts (contract_id);

CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY,
    supply_point text COLLATE "C" NOT NULL,  -- empty for a dead letter
    topic text NOT NULL,
    key bytea,
    queued_at timestamptz NOT NULL DEFAULT now(),
    record bytea NOT NULL,
    PRIMARY KEY (id, supply_point)
) WITH (
    toast_tuple_target = 8160,
    autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000, vacuum_truncate = false
);

CREATE TABLE dead_letters (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    topic text NOT NULL,
    partition integer NOT NULL,
    "offset" bigint NOT NULL,
    digest bytea NOT NULL,  -- tells records apart if a topic is made anew and its offsets repeat
    key bytea,
    value bytea,
    headers bytea NOT NULL,
    reason text NOT NULL,
    message text NOT NULL,
    state text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'replayed', 'dismissed')),
    refused_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (topic, partition, "offset", digest)
);
CREATE INDEX dead_letters_open ON dead_letters (id) WHERE state = 'open';

-- The Kafka cluster and the topics that the offsets below are in.
CREATE TABLE binding (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    cluster_id text NOT NULL,
    topic_prefix text NOT NULL
);

-- This database reflects every record before `next_offset`, in the topics it reads and in those it writes.
-- Topic names here carry no prefix.
CREATE TABLE positions (
    topic text COLLATE "C" NOT NULL,
    partition integer NOT NULL,
    next_offset bigint NOT NULL,
    -- Set when the database is found to be older than Kafka. Nothing is rated until `next_offset` gets here.
    catch_up_to bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (topic, partition)
);

-- The ends of the input partitions when a worker last looked.
CREATE TABLE log_ends (
    topic text COLLATE "C" NOT NULL,
    partition integer NOT NULL,
    end_offset bigint NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (topic, partition)
);

-- Records that cannot be had. The partition waits until an operator acknowledges the loss.
CREATE TABLE gaps (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    topic text COLLATE "C" NOT NULL,
    partition integer NOT NULL,
    first_offset bigint NOT NULL,
    resume_offset bigint NOT NULL,
    reason text NOT NULL,
    found_at timestamptz NOT NULL DEFAULT now(),
    acknowledged_at timestamptz
);
CREATE UNIQUE INDEX gaps_open ON gaps (topic, partition) WHERE acknowledged_at IS NULL;

CREATE TABLE workers (
    name text PRIMARY KEY,
    version text NOT NULL,
    partitions integer NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT now()
);
