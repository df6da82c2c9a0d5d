-- name: load
SELECT p.supply_point, contract_id, bill_month, start, "end", state, wh, peak_wh, slots,
    kwh, max_demand_kw, contract_kw, total_yen, interest_base_yen, due, awaited_since
FROM unnest($1::text[], $2::text[]) AS wanted (supply_point, from_month)
JOIN periods p ON p.supply_point = wanted.supply_point AND p.bill_month >= coalesce(wanted.from_month, '')
ORDER BY bill_month, contract_id;

-- name: save
INSERT INTO periods (
    supply_point, contract_id, bill_month, start, "end", state, wh, peak_wh, slots,
    kwh, max_demand_kw, contract_kw, total_yen, interest_base_yen, due, awaited_since
)
SELECT * FROM unnest(
    $1::text[], $2::text[], $3::text[], $4::date[], $5::date[], $6::text[], $7::bigint[], $8::integer[],
    $9::integer[], $10::bigint[], $11::bigint[], $12::bigint[], $13::bigint[], $14::bigint[], $15::date[],
    $16::date[]
)
ON CONFLICT (supply_point, bill_month, contract_id) DO UPDATE SET
    start = excluded.start, "end" = excluded."end", state = excluded.state,
    wh = excluded.wh, peak_wh = excluded.peak_wh, slots = excluded.slots,
    kwh = excluded.kwh, max_demand_kw = excluded.max_demand_kw, contract_kw = excluded.contract_kw,
    total_yen = excluded.total_yen, interest_base_yen = excluded.interest_base_yen, due = excluded.due,
    awaited_since = excluded.awaited_since;

-- name: delete
DELETE FROM periods p USING unnest($1::text[], $2::text[], $3::text[]) AS old (supply_point, bill_month, contract_id)
WHERE (p.supply_point, p.bill_month, p.contract_id) = (old.supply_point, old.bill_month, old.contract_id);
