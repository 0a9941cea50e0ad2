-- Each alarm as it now stands. `record` is JSON. `revision` lets the service notice what a command has changed.
CREATE TABLE alarms (
    id TEXT PRIMARY KEY,
    revision INTEGER NOT NULL,
    record TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX alarms_by_revision ON alarms (revision);
CREATE TABLE alarm_events (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    change TEXT NOT NULL,
    alarm_id TEXT NOT NULL,
    kind TEXT NOT NULL,
    place TEXT NOT NULL,
    priority TEXT NOT NULL,
    state TEXT NOT NULL,
    active INTEGER NOT NULL,
    message TEXT NOT NULL,
    who TEXT NOT NULL,
    comment TEXT NOT NULL
);
CREATE INDEX alarm_events_by_time ON alarm_events (time_s);
CREATE INDEX alarm_events_by_alarm ON alarm_events (alarm_id);
-- What each channel last heard of each alarm.
CREATE TABLE alarms_told (
    alarm_id TEXT NOT NULL,
    channel TEXT NOT NULL,
    time_s REAL NOT NULL,
    raised_s REAL,
    active INTEGER NOT NULL,
    priority TEXT NOT NULL,
    worsenings INTEGER NOT NULL,
    return_told_s REAL,
    PRIMARY KEY (alarm_id, channel)
) WITHOUT ROWID;
CREATE TABLE notification_outbox (
    id TEXT NOT NULL UNIQUE,
    channel TEXT NOT NULL,
    written_s REAL NOT NULL,
    title TEXT NOT NULL,
    text TEXT NOT NULL,
    priority TEXT,
    filename TEXT,
    content BLOB NOT NULL
);
