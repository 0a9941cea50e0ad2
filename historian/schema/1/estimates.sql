-- What the numbers of an estimate stand for. A changed site file makes a new row, so older estimates stay readable.
CREATE TABLE estimate_columns (
    id INTEGER PRIMARY KEY,
    names TEXT NOT NULL  -- a JSON list
);

CREATE TABLE estimates (
    time_s REAL NOT NULL UNIQUE,
    lasting INTEGER NOT NULL,  -- 1 for those that are kept as long as the readings
    columns INTEGER NOT NULL REFERENCES estimate_columns,
    numbers BLOB NOT NULL  -- a value and its sigma for each name, as little-endian 32-bit floats
);
CREATE INDEX estimates_passing ON estimates (time_s) WHERE NOT lasting;
