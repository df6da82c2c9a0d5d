-- name: prunable_days
-- Kept: periods not yet billed, whose gaps may still be filled from these values, and the neighbourhood of any
-- agreement to fill gaps, whose bills rest on them.
SELECT m.supply_point, d.day - date '1970-01-01', d.slots - d.confirmed_slots
FROM meters m
JOIN meter_days d ON d.supply_point = m.supply_point
    AND d.block = ANY(ARRAY(SELECT generate_series(m.first_day / 32, ($2::date - date '1970-01-01') / 32)::smallint))
WHERE m.supply_point = ANY($1::text[]) AND d.day < $2 AND d.slots > d.confirmed_slots
    AND NOT EXISTS (SELECT FROM marks WHERE supply_point = m.supply_point)
    AND (m.bill_month IS NULL OR d.day < date '1970-01-01' + m.first_slot / 48)
    AND NOT EXISTS (
        SELECT FROM periods p
        WHERE p.supply_point = m.supply_point AND p.state <> 'billed' AND p.start <= d.day AND d.day < p."end"
    )
    AND NOT EXISTS (
        SELECT FROM facts f
        WHERE f.supply_point = m.supply_point AND f.type = 'usage_agreed' AND NOT f.withdrawn
            AND f.body ->> 'method' = 'fill_gaps'
            AND d.day BETWEEN (f.body ->> 'start')::date - 62 AND (f.body ->> 'end')::date + 62
    );

-- name: delete
DELETE FROM meter_days d USING unnest($1::text[], $2::integer[]) AS gone (supply_point, number)
WHERE d.block = (gone.number / 32)::smallint
    AND d.supply_point = gone.supply_point AND d.day = date '1970-01-01' + gone.number;
