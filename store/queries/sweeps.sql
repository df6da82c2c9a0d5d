-- name: start
INSERT INTO sweeps (plan, since, causes) VALUES ($1, $2, $3);

-- name: version
SELECT coalesce(max(id), 0) FROM sweeps;

-- name: under_way
SELECT id FROM sweeps WHERE finished_at IS NULL AND id <= coalesce($1, id) ORDER BY id;

-- name: lock
SELECT plan, since, causes, reached FROM sweeps WHERE id = $1 AND finished_at IS NULL FOR UPDATE SKIP LOCKED;

-- name: next_contracts
-- WITH TIES: a step never ends between two contracts of one supply point.
SELECT supply_point,
    $3::text IS NULL OR body ->> 'plan' = $3
        OR EXISTS (SELECT FROM json_array_elements(body -> 'changes') change WHERE change ->> 'plan' = $3)
FROM facts WHERE type = 'contract' AND supply_point > $1
ORDER BY supply_point FETCH FIRST ($2::integer) ROWS WITH TIES;

-- name: advance
UPDATE sweeps SET reached = $2, finished_at = CASE WHEN $3 THEN now() END WHERE id = $1;

-- name: reference
SELECT digest FROM reference_data;

-- name: set_reference
INSERT INTO reference_data (digest) VALUES ($1) ON CONFLICT (only_row) DO UPDATE SET digest = excluded.digest;

-- name: yet_to_reach
SELECT point FROM unnest($1::text[]) point
WHERE EXISTS (SELECT FROM sweeps WHERE finished_at IS NULL AND reached < point);
