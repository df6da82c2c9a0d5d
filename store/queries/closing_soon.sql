-- name: between
SELECT f.body ->> 'plan',
    (
        SELECT json_agg(change ORDER BY at)::text
        FROM json_array_elements(f.body -> 'changes') WITH ORDINALITY AS changes (change, at)
        WHERE change ->> 'plan' IS NOT NULL
    ),
    left(u.supply_point, 2), u.bill_month, u.start, u."end", count(*)
FROM rolling_usage u JOIN facts f ON (f.supply_point, f.type, f.identity) = (u.supply_point, 'contract', u.contract_id)
WHERE u."end" BETWEEN $1 AND $2
GROUP BY 1, 2, 3, 4, 5, 6;
