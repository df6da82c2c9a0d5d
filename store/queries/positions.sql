-- name: load
SELECT topic, partition, next_offset FROM positions;

-- name: advance
INSERT INTO positions AS p (topic, partition, next_offset)
SELECT * FROM unnest($1::text[], $2::integer[], $3::bigint[])
ON CONFLICT (topic, partition) DO UPDATE SET next_offset = greatest(p.next_offset, excluded.next_offset);

-- name: await_catch_up
INSERT INTO positions AS p (topic, partition, catch_up_to, next_offset)
SELECT *, 0 FROM unnest($1::text[], $2::integer[], $3::bigint[])
ON CONFLICT (topic, partition) DO UPDATE SET catch_up_to = excluded.catch_up_to;

-- name: note_ends
INSERT INTO log_ends (topic, partition, end_offset)
SELECT * FROM unnest($1::text[], $2::integer[], $3::bigint[])
ON CONFLICT (topic, partition) DO UPDATE SET end_offset = excluded.end_offset, seen_at = now();

-- name: report_gap
INSERT INTO gaps (topic, partition, first_offset, resume_offset, reason) VALUES ($1, $2, $3, $4, $5)
ON CONFLICT (topic, partition) WHERE acknowledged_at IS NULL DO UPDATE SET resume_offset = excluded.resume_offset;

-- name: open_gaps
SELECT * FROM gaps WHERE acknowledged_at IS NULL ORDER BY id;

-- name: acknowledge
WITH gap AS (UPDATE gaps SET acknowledged_at = now() WHERE id = $1 AND acknowledged_at IS NULL RETURNING *)
INSERT INTO positions AS p (topic, partition, next_offset) SELECT topic, partition, resume_offset FROM gap
ON CONFLICT (topic, partition) DO UPDATE SET
    next_offset = CASE WHEN (SELECT reason FROM gap) = 'truncated' THEN excluded.next_offset
        ELSE greatest(p.next_offset, excluded.next_offset) END,
    catch_up_to = CASE WHEN (SELECT reason FROM gap) = 'truncated' THEN 0 ELSE p.catch_up_to END
RETURNING topic;

-- name: way_past
SELECT max(resume_offset) FROM gaps
WHERE topic = $1 AND partition = $2 AND first_offset <= $3 AND $3 < resume_offset
    AND reason = 'unreadable' AND acknowledged_at IS NOT NULL
    AND id > (SELECT coalesce(max(id), 0) FROM gaps WHERE topic = $1 AND partition = $2 AND reason = 'truncated');
