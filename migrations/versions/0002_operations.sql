-- Why a run failed, where trying again may help, and the scheduler's clock when it was planned.
ALTER TABLE run ADD failure text CHECK (failure IN ('outage', 'fault')), ADD planned_at bigint;

ALTER TABLE shard ADD claimed_at timestamptz;

-- What a process says is wrong with it, and whether that is work that does not end.
ALTER TABLE worker ADD trouble text, ADD stuck boolean NOT NULL DEFAULT false;

-- Work that one process does at a time. Unlike a lock, it needs no open transaction, and lapses.
CREATE TABLE duty (
    name text PRIMARY KEY,
    holder text NOT NULL,
    since timestamptz NOT NULL,
    lease_until timestamptz NOT NULL
);

-- The login under which users' own queries run.
CREATE TABLE query_login (
    single boolean PRIMARY KEY DEFAULT true CHECK (single),
    name text NOT NULL,
    password text NOT NULL
);

-- What the newest full fit keeps of each farm for nightly updates. It may be emptied.
CREATE TABLE reusable (
    version_id bigint NOT NULL REFERENCES version ON DELETE CASCADE,
    site integer NOT NULL,
    days double precision NOT NULL,
    arrays bytea NOT NULL,
    PRIMARY KEY (version_id, site)
);
ALTER TABLE reusable ALTER arrays SET STORAGE EXTERNAL;

-- No query searches inside these tables' arrays, yet ANALYZE would count all their elements. For
-- the coefficients of a large fleet, that takes several seconds for each version that is kept.
DO $$
DECLARE
    own record;
BEGIN
    FOR own IN
        SELECT attrelid::regclass AS relation, attname
        FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
        WHERE typcategory = 'A' AND attrelid = ANY(
            '{measurement, field, parameter, term, forecast_row, score, vendor_forecast}'::regclass[])
    LOOP
        EXECUTE format('ALTER TABLE %s ALTER %I SET STATISTICS 0', own.relation, own.attname);
    END LOOP;
END $$;
