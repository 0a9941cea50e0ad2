-- Clustered by minute first. A commit then rewrites a few neighbouring pages and not one for each sensor, and
-- retention removes one end of the table. One sensor's series costs a seek for each minute.
CREATE TABLE readings (
    minute INTEGER NOT NULL,  -- floor(time_s / 60)
    sensor TEXT NOT NULL,
    time_s REAL NOT NULL,
    value REAL,  -- SI; NULL when the quality is bad
    quality INTEGER NOT NULL,
    PRIMARY KEY (minute, sensor, time_s)
) WITHOUT ROWID;

CREATE TABLE state (
    key TEXT PRIMARY KEY,
    value BLOB NOT NULL
);

CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    who TEXT NOT NULL,
    action TEXT NOT NULL,
    subject TEXT NOT NULL,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_time ON audit (time_s);

CREATE TABLE findings (
    id INTEGER NOT NULL,
    raised_s REAL NOT NULL,
    cleared_s REAL,
    document TEXT NOT NULL,  -- JSON, as the API shows it
    PRIMARY KEY (raised_s, id)
);

-- Payloads that could not be read, and lines that InfluxDB refused.
CREATE TABLE set_aside (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time_s REAL NOT NULL,
    origin TEXT NOT NULL,
    payload BLOB NOT NULL,
    reason TEXT NOT NULL
);

CREATE TABLE influx_outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    expendable INTEGER NOT NULL,
    line_count INTEGER NOT NULL,
    lines BLOB NOT NULL  -- line protocol, compressed with zlib
);

-- One row, so that the depth of a long queue is known without reading it.
CREATE TABLE influx_backlog (
    line_count INTEGER NOT NULL,
    size_bytes INTEGER NOT NULL
);
INSERT INTO influx_backlog VALUES (0, 0);

CREATE TRIGGER influx_queued AFTER INSERT ON influx_outbox BEGIN
    UPDATE influx_backlog SET line_count = line_count + NEW.line_count, size_bytes = size_bytes + length(NEW.lines);
END;

CREATE TRIGGER influx_removed AFTER DELETE ON influx_outbox BEGIN
    UPDATE influx_backlog SET line_count = line_count - OLD.line_count, size_bytes = size_bytes - length(OLD.lines);
END;
