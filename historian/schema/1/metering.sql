-- Every revision of every total. Rows are never changed or removed. A period with nothing counted has no row.
CREATE TABLE totals (
    meter TEXT NOT NULL,
    period TEXT NOT NULL,
    start_s REAL NOT NULL,
    revision INTEGER NOT NULL,
    end_s REAL NOT NULL,
    volume_m3 REAL NOT NULL,
    methane_m3 REAL NOT NULL,
    heat_j REAL NOT NULL,
    mean_pressure_pa REAL,
    mean_temperature_k REAL,
    flowing_s REAL NOT NULL,
    measured_s REAL NOT NULL,
    estimated_s REAL NOT NULL,
    estimated_m3 REAL NOT NULL,
    controller_m3 REAL,
    flags TEXT NOT NULL,  -- JSON: seconds by flag
    booked_s REAL NOT NULL,
    reason TEXT NOT NULL,
    method INTEGER NOT NULL REFERENCES total_methods,
    PRIMARY KEY (meter, period, start_s, revision)
) WITHOUT ROWID;

CREATE TABLE total_methods (
    id INTEGER PRIMARY KEY,
    statement TEXT NOT NULL UNIQUE
);

-- Work that is owed. A row is written in the transaction that causes it, so a crash loses none.
CREATE TABLE stale_totals (
    meter TEXT NOT NULL,
    kind TEXT NOT NULL,  -- a period, or 'laboratory' for an hour of the controller's laboratory values
    start_s REAL NOT NULL,
    due_s REAL NOT NULL,
    reason TEXT NOT NULL,  -- empty for readings
    changed_setup INTEGER NOT NULL,  -- the stored total is wrong until it is recomputed
    token INTEGER NOT NULL,  -- new at each marking
    PRIMARY KEY (meter, kind, start_s)
) WITHOUT ROWID;

CREATE TABLE archived_hours (
    meter TEXT NOT NULL,
    start_s REAL NOT NULL,
    volume_m3 REAL NOT NULL,
    heat_j REAL,
    device TEXT NOT NULL,
    PRIMARY KEY (meter, start_s)
) WITHOUT ROWID;

CREATE TABLE meter_entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    meter TEXT NOT NULL,
    effective_s REAL NOT NULL,
    new_values TEXT NOT NULL,  -- JSON, with the site file's keys
    old_values TEXT NOT NULL,
    who TEXT NOT NULL,
    comment TEXT NOT NULL,
    from_controller INTEGER NOT NULL,
    entered_s REAL NOT NULL,
    withdrawn_s REAL,
    withdrawn_by TEXT
);
