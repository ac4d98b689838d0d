-- The public views. Later migrations may append columns, and never remove or rename one.

CREATE VIEW public.farms AS
SELECT
    f.name AS farm,
    coalesce(
        (SELECT c.capacity_mw FROM capacity_change c
         WHERE c.farm_id = f.id AND c.valid_from <= epoch(now())
         ORDER BY c.valid_from DESC LIMIT 1),
        f.capacity_mw
    ) AS capacity_mw,
    f.region, f.latitude, f.longitude, f.x, f.y,
    to_timestamp(f.commissioned) AS commissioned,
    to_timestamp(f.closed) AS closed,
    (SELECT to_timestamp(max(last)) FROM span
     WHERE farm_id = f.id AND variable IN ('power', 'wind_speed')) AS last_measurement
FROM farm f;

CREATE VIEW public.measurements AS
SELECT * FROM (
    SELECT
        s.time,
        f.name AS farm,
        nullif(m.power[s.slot], 'NaN') AS power,
        nullif(m.wind_speed[s.slot], 'NaN') AS wind_speed,
        nullif(m.wind_direction[s.slot], 'NaN') AS wind_direction,
        nullif(m.pressure[s.slot], 'NaN') AS pressure,
        nullif(m.temperature[s.slot], 'NaN') AS temperature
    FROM measurement m JOIN stamp s USING (day) JOIN farm f ON f.id = m.farm_id
) slots
WHERE coalesce(power, wind_speed, wind_direction, pressure, temperature) IS NOT NULL;

CREATE VIEW public.forecasts AS
SELECT
    r.issue_time, t.target_time, r.level, r.name,
    r.mean[t.slot] AS mean,
    r.quantiles[11 * t.slot - 10] AS q05,
    r.quantiles[11 * t.slot - 9] AS q10,
    r.quantiles[11 * t.slot - 8] AS q20,
    r.quantiles[11 * t.slot - 7] AS q30,
    r.quantiles[11 * t.slot - 6] AS q40,
    r.quantiles[11 * t.slot - 5] AS q50,
    r.quantiles[11 * t.slot - 4] AS q60,
    r.quantiles[11 * t.slot - 3] AS q70,
    r.quantiles[11 * t.slot - 2] AS q80,
    r.quantiles[11 * t.slot - 1] AS q90,
    r.quantiles[11 * t.slot] AS q95,
    (SELECT label FROM basis WHERE code = r.basis[t.slot]) AS basis,
    f.model, f.quantity,
    f.versions[1] AS version,
    r.forecast_id
FROM forecast_row r
JOIN forecast_target t ON t.forecast_id = r.forecast_id AND t.issue_time = r.issue_time
JOIN forecast f ON f.id = r.forecast_id;

CREATE VIEW public.latest_forecasts AS
SELECT f.*
FROM latest l
CROSS JOIN LATERAL (
    -- OFFSET keeps the planner from scanning all forecasts to find these few.
    SELECT * FROM public.forecasts
    WHERE issue_time = l.issue_time AND forecast_id = l.forecast_id OFFSET 0
) f
WHERE (l.forecast_id, f.level, f.name) NOT IN (
    SELECT older.forecast_id, r.level, r.name
    FROM latest older
    JOIN latest newer ON newer.quantity = older.quantity
        AND (newer.issue_time, newer.forecast_id) > (older.issue_time, older.forecast_id)
    CROSS JOIN LATERAL (
        SELECT level, name FROM forecast_row
        WHERE issue_time = newer.issue_time AND forecast_id = newer.forecast_id OFFSET 0
    ) r
);

CREATE VIEW public.versions AS
SELECT
    v.id AS version, v.model, v.quantity, v.region, v.state, v.pinned,
    v.state = 'published' AND v.id = (
        SELECT id FROM version w
        WHERE w.state = 'published' AND w.model = v.model AND w.quantity = v.quantity
            AND w.region IS NOT DISTINCT FROM v.region
        ORDER BY w.pinned DESC, w.until DESC, w.id DESC LIMIT 1
    ) AS serving,
    v.reason,
    to_timestamp(v.first) AS data_from,
    to_timestamp(v.until) AS data_until,
    ARRAY(SELECT h * s.step * interval '1 second' FROM unnest(v.horizons) h) AS horizons,
    v.settings, v.code_version, v.created_at, v.run_id AS run
FROM version v, store s
WHERE v.state IN ('published', 'rejected', 'withdrawn');

CREATE VIEW public.coefficients AS
SELECT
    v.version, v.model, v.serving,
    f.name AS farm,
    c.horizon * s.step * interval '1 second' AS horizon,
    source.name AS source,
    p.inputs[c.input + 1] AS input,
    c.lag * s.step * interval '1 second' AS lag,
    CASE WHEN c.centre <> 'NaN' THEN p.condition END AS condition,
    nullif(c.centre, 'NaN') AS centre,
    c.value AS coefficient
FROM public.versions v
CROSS JOIN store s
JOIN parameter p ON p.version_id = v.version
JOIN farm f ON f.id = p.farm_id
JOIN term t ON t.version_id = p.version_id AND t.site = p.site
CROSS JOIN unnest(t.horizon, t.source_id, t.input, t.lag, t.centre, t.value)
    AS c(horizon, source_id, input, lag, centre, value)
LEFT JOIN farm source ON source.id = c.source_id;

CREATE VIEW public.scores AS
SELECT
    date '1970-01-01' + s.day AS day, s.model, s.quantity, s.level, s.name,
    h.seconds * interval '1 second' AS horizon,
    h.count, h.bias, h.mae, h.rmse, h.pinball, h.coverage
FROM score s
CROSS JOIN unnest(s.horizons, s.count, s.bias, s.mae, s.rmse, s.pinball, s.coverage)
    AS h(seconds, count, bias, mae, rmse, pinball, coverage)
WHERE h.count > 0;

CREATE VIEW public.runs AS
SELECT
    r.id AS run, r.kind, r.model, r.region, r.state,
    (SELECT count(*) FROM shard WHERE run_id = r.id AND state = 'done') AS shards_done,
    (SELECT count(*) FROM shard WHERE run_id = r.id AND state <> 'split') AS shards,
    r.created_at, r.finished_at,
    (SELECT id FROM version WHERE run_id = r.id AND state <> 'building') AS version,
    r.forecast_id, r.message
FROM run r;
