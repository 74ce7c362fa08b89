-- From format 1 to format 2. It only adds, so every stored row stays as it is.
-- docs/reference/book.md describes each table.

CREATE TABLE strategies (
    id INTEGER PRIMARY KEY,
    document TEXT NOT NULL UNIQUE
);

ALTER TABLE forecasts ADD COLUMN strategy INTEGER REFERENCES strategies;

ALTER TABLE forecasts ADD COLUMN calibrated_expected_shortfall REAL;

ALTER TABLE forecasts ADD COLUMN daily_cost REAL;

ALTER TABLE forecasts ADD COLUMN hurdle REAL;

ALTER TABLE forecasts ADD COLUMN centre REAL;

ALTER TABLE forecasts ADD COLUMN breaches TEXT;

ALTER TABLE forecasts ADD COLUMN events TEXT;

ALTER TABLE outcomes ADD COLUMN benchmark_return REAL;

ALTER TABLE outcomes ADD COLUMN fund_return REAL;

ALTER TABLE corrections ADD COLUMN date TEXT;

ALTER TABLE corrections ADD COLUMN benchmark_return REAL;

ALTER TABLE corrections ADD COLUMN fund_return REAL;

ALTER TABLE state ADD COLUMN previous_checkpoint TEXT;

CREATE TABLE holdings (
    id INTEGER PRIMARY KEY,
    as_of TEXT NOT NULL REFERENCES forecasts,
    restatements INTEGER NOT NULL,
    weights TEXT NOT NULL,
    var REAL NOT NULL,
    calibrated_var REAL,
    centre REAL NOT NULL,
    statement TEXT
);

CREATE TABLE superseded (
    id INTEGER PRIMARY KEY,
    as_of TEXT NOT NULL,
    superseded_at TEXT NOT NULL,
    reason TEXT NOT NULL,
    document TEXT NOT NULL
);

CREATE TRIGGER holdings_stay BEFORE UPDATE ON holdings
BEGIN SELECT RAISE(ABORT, 'stored holdings are never rewritten'); END;

CREATE TRIGGER superseded_stay BEFORE UPDATE ON superseded
BEGIN SELECT RAISE(ABORT, 'a superseded forecast is never rewritten'); END;
