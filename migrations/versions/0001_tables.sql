-- Private tables, in the schema galecast_store. Times held as bigint are seconds since 1970.

CREATE FUNCTION epoch(timestamptz) RETURNS bigint LANGUAGE sql STABLE
    AS 'SELECT floor(extract(epoch FROM $1))::bigint';

CREATE TABLE store (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    step integer,
    step_offset integer,
    listed boolean NOT NULL DEFAULT false,
    simulated boolean NOT NULL DEFAULT false,
    field_latitudes float8[],
    field_longitudes float8[]
);
INSERT INTO store DEFAULT VALUES;

CREATE TABLE region (name text PRIMARY KEY);

-- Farms are never deleted, so the sites of a version stay the first farms in order of id.
CREATE TABLE farm (
    id integer PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    name text NOT NULL UNIQUE,
    listed boolean NOT NULL DEFAULT false,
    region text REFERENCES region,
    capacity_mw float8,
    latitude float8,
    longitude float8,
    x float8,
    y float8,
    commissioned bigint,
    closed bigint
);

CREATE TABLE capacity_change (
    farm_id integer REFERENCES farm,
    valid_from bigint,
    capacity_mw float8 NOT NULL,
    PRIMARY KEY (farm_id, valid_from)
);

CREATE TABLE outage (
    farm_id integer REFERENCES farm,
    begins bigint,
    ends bigint,
    available_mw float8 NOT NULL,
    PRIMARY KEY (farm_id, begins, ends)
);

-- One array per farm, day and variable; NaN is missing. The bulk tables have no foreign key to
-- farm, whose check would cost more than the row.
CREATE TABLE measurement (
    farm_id integer,
    day integer,
    power float8[],
    wind_speed float8[],
    wind_direction float8[],
    pressure float8[],
    temperature float8[],
    PRIMARY KEY (farm_id, day)
) WITH (toast_tuple_target = 8160);
CREATE INDEX ON measurement (day);

-- Where each time stands in those arrays, so that a filter on time can use an index.
CREATE TABLE stamp (time timestamptz PRIMARY KEY, day integer NOT NULL, slot integer NOT NULL);
CREATE INDEX ON stamp (day);

CREATE TABLE span (
    farm_id integer REFERENCES farm,
    variable text,
    first bigint NOT NULL,
    last bigint NOT NULL,
    PRIMARY KEY (variable, farm_id)
);

CREATE TABLE weather_variable (position integer PRIMARY KEY, name text NOT NULL UNIQUE);

-- One row per farm and run. Weather without an issue time is cut into days, numbered by block.
-- `offsets` are int32 seconds after `first`. `series` holds one float32 per offset for each variable
-- known when the row was written. Both are little-endian; as arrays they load several times slower.
CREATE TABLE weather (
    farm_id integer,
    issue_time bigint,
    block integer,
    first bigint NOT NULL,
    last bigint NOT NULL,
    offsets bytea NOT NULL,
    series bytea NOT NULL,
    PRIMARY KEY (farm_id, issue_time, block)
) WITH (toast_tuple_target = 8160);
CREATE INDEX ON weather (last, issue_time, farm_id);

CREATE TABLE field (name text, time bigint, cells real[] NOT NULL, PRIMARY KEY (time, name));

CREATE TABLE run (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    kind text NOT NULL CHECK (kind IN ('fit', 'backtest', 'forecast')),
    -- Set by the scheduler, so that a night or a step is planned once whoever plans it.
    schedule_key text UNIQUE,
    model text NOT NULL,
    region text,
    request jsonb NOT NULL,
    state text NOT NULL DEFAULT 'running'
        CHECK (state IN ('running', 'done', 'failed', 'cancelled')),
    message text,
    forecast_id bigint,
    created_at timestamptz NOT NULL DEFAULT now(),
    watched_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);
CREATE INDEX ON run (kind, id);

CREATE TABLE shard (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    run_id bigint NOT NULL REFERENCES run ON DELETE CASCADE,
    stage text NOT NULL CHECK (stage IN ('prepare', 'fit', 'publish', 'forecast')),
    sites integer[] NOT NULL DEFAULT '{}',
    state text NOT NULL DEFAULT 'pending'
        CHECK (state IN ('pending', 'running', 'done', 'split', 'failed', 'cancelled')),
    attempt integer NOT NULL DEFAULT 0,
    max_attempts integer NOT NULL,
    not_before timestamptz NOT NULL DEFAULT now(),
    sent_at timestamptz,
    worker text,
    lease_until timestamptz,
    error text,
    evidence bytea,
    seconds float8
);
CREATE INDEX ON shard (run_id);
CREATE INDEX ON shard (state) WHERE state IN ('pending', 'running');
CREATE UNIQUE INDEX ON shard (run_id, stage) WHERE stage <> 'fit';
ALTER TABLE shard ALTER evidence SET STORAGE EXTERNAL;

CREATE TABLE version (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    run_id bigint UNIQUE REFERENCES run ON DELETE SET NULL,
    model text NOT NULL,
    quantity text NOT NULL,
    region text,
    horizons integer[] NOT NULL,
    settings jsonb NOT NULL,
    first bigint NOT NULL,
    until bigint NOT NULL,
    weather_delay integer NOT NULL,
    code_version text NOT NULL,
    format integer NOT NULL,
    state text NOT NULL DEFAULT 'building'
        CHECK (state IN ('building', 'published', 'rejected', 'withdrawn', 'backtest')),
    pinned boolean NOT NULL DEFAULT false,
    reason text,
    skill jsonb,
    fleet jsonb NOT NULL,
    shared bytea,
    totals bytea,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX ON version (model, quantity, coalesce(region, '')) WHERE pinned;
ALTER TABLE version ALTER shared SET STORAGE EXTERNAL, ALTER totals SET STORAGE EXTERNAL;

CREATE TABLE parameter (
    version_id bigint REFERENCES version ON DELETE CASCADE,
    site integer,
    farm_id integer NOT NULL REFERENCES farm,
    arrays bytea,
    error text,
    inputs text[],
    condition text,
    PRIMARY KEY (version_id, site)
);
ALTER TABLE parameter ALTER arrays SET STORAGE EXTERNAL;

CREATE TABLE term (
    version_id bigint REFERENCES version ON DELETE CASCADE,
    site integer,
    horizon smallint[] NOT NULL,
    source_id integer[] NOT NULL,
    input smallint[] NOT NULL,
    lag smallint[] NOT NULL,
    centre real[] NOT NULL,
    value real[] NOT NULL,
    PRIMARY KEY (version_id, site)
);
ALTER TABLE term ALTER centre SET STORAGE EXTERNAL, ALTER value SET STORAGE EXTERNAL;

-- What a version has learned since its fit: an online model's state, and the day's calibration.
CREATE TABLE memory (
    version_id bigint REFERENCES version ON DELETE CASCADE,
    kind text CHECK (kind IN ('state', 'calibration')),
    time bigint NOT NULL,
    arrays bytea NOT NULL,
    PRIMARY KEY (version_id, kind)
);
ALTER TABLE memory ALTER arrays SET STORAGE EXTERNAL;

CREATE TABLE forecast (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    issue_time timestamptz NOT NULL,
    model text NOT NULL,
    quantity text NOT NULL,
    region text,
    versions bigint[] NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON forecast (issue_time);

CREATE TABLE forecast_target (
    forecast_id bigint REFERENCES forecast ON DELETE CASCADE,
    slot integer,
    issue_time timestamptz NOT NULL,
    target_time timestamptz NOT NULL,
    PRIMARY KEY (forecast_id, slot)
);
CREATE INDEX ON forecast_target (target_time);

-- Arrays run over the forecast's slots; `quantiles` holds eleven values for each.
CREATE TABLE forecast_row (
    issue_time timestamptz,
    forecast_id bigint,
    position integer,
    level text NOT NULL,
    name text NOT NULL,
    mean float8[] NOT NULL,
    quantiles real[] NOT NULL,
    basis smallint[] NOT NULL,
    PRIMARY KEY (issue_time, forecast_id, position)
) WITH (toast_tuple_target = 8160);
CREATE INDEX ON forecast_row (name, issue_time);
CREATE INDEX ON forecast_row (level, issue_time) WHERE level <> 'farm';

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN RAISE 'an issued forecast is never changed'; END $$;
CREATE TRIGGER never_changed BEFORE UPDATE ON forecast_row EXECUTE FUNCTION refuse_change();

-- The newest forecast of the whole fleet (region '') and of each region forecast on its own.
CREATE TABLE latest (
    quantity text,
    region text,
    issue_time timestamptz NOT NULL,
    forecast_id bigint NOT NULL REFERENCES forecast ON DELETE CASCADE,
    PRIMARY KEY (quantity, region)
);

CREATE TABLE basis (code smallint PRIMARY KEY, label text NOT NULL);
INSERT INTO basis VALUES
    (0, 'model'), (1, 'estimated-inputs'), (2, 'stuck-meter'), (3, 'no-weather'),
    (4, 'power-curve'), (5, 'neighbours'), (6, 'persistence'), (7, 'climatology'),
    (8, 'unavailable'), (9, 'partly-fallback');

-- Days of target time whose forecasts or outcomes changed since they were last scored. It has no
-- unique key, so that a forecast never waits for a long import that marked the same day.
CREATE TABLE unscored (id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY, day integer NOT NULL);

CREATE TABLE score (
    day integer,
    model text,
    quantity text,
    level text,
    name text,
    horizons integer[] NOT NULL,
    count integer[] NOT NULL,
    bias real[] NOT NULL,
    mae real[] NOT NULL,
    rmse real[] NOT NULL,
    pinball real[] NOT NULL,
    coverage real[] NOT NULL,
    PRIMARY KEY (day, model, quantity, level, name)
);
CREATE INDEX ON score (name, day);

CREATE TABLE worker (
    name text PRIMARY KEY,
    queue text NOT NULL,
    processes integer NOT NULL,
    alive_until timestamptz NOT NULL
);

CREATE TABLE token (
    name text PRIMARY KEY,
    digest bytea NOT NULL UNIQUE,
    scope text NOT NULL CHECK (scope IN ('read', 'write')),
    created_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);

-- A cursor takes exactly one statement, and only one that returns rows.
CREATE FUNCTION open_query(query text) RETURNS refcursor LANGUAGE plpgsql AS $$
DECLARE result refcursor := 'result';
BEGIN
    OPEN result NO SCROLL FOR EXECUTE query;
    RETURN result;
END $$;
