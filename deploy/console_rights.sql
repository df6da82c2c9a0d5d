-- All that a console with sign-in needs. The database's owner runs it after migrating, and may run it again.
-- The role adds to the audit trail, and can neither change, backdate nor drop it. Bills change only through Kafka.
GRANT USAGE ON SCHEMA public TO kenshin_console;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO kenshin_console;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON TABLES TO kenshin_console;
GRANT INSERT, DELETE ON console_sessions, job_parts TO kenshin_console;
GRANT INSERT, UPDATE ON jobs TO kenshin_console;
GRANT UPDATE (state) ON dead_letters TO kenshin_console;
GRANT INSERT (actor, subject, via, action, details) ON trail TO kenshin_console;
GRANT INSERT (entry_id, keys, facts) ON trail_facts TO kenshin_console;
GRANT INSERT (entry_id, outcome) ON trail_outcomes TO kenshin_console;
