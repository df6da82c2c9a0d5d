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
    failure text
);
CREATE INDEX jobs_in_order ON jobs (created_at);

-- The checked events that a job would publish, as deflated JSON Lines. They go once it is sent, discarded or expired.
CREATE TABLE job_parts (
    job_id text COLLATE "C" NOT NULL REFERENCES jobs,
    id bigint GENERATED ALWAYS AS IDENTITY,
    lines bytea NOT NULL,
    PRIMARY KEY (job_id, id)
);
