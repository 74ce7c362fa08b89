-- Format 1 of the book. A new book is made in this format and then migrated, as an old one is.

CREATE TABLE settings (
    id INTEGER PRIMARY KEY,
    document TEXT NOT NULL UNIQUE
);

CREATE TABLE forecasts (
    as_of TEXT PRIMARY KEY,
    settings INTEGER NOT NULL REFERENCES settings,
    weights TEXT NOT NULL,
    expected_return REAL NOT NULL,
    var REAL NOT NULL,
    expected_shortfall REAL NOT NULL,
    calibrated_var REAL,
    volatility REAL NOT NULL,
    reference_var REAL,
    risk_free REAL NOT NULL,
    turnover REAL NOT NULL,
    cost REAL NOT NULL,
    status TEXT NOT NULL,
    bound REAL,
    notes TEXT NOT NULL,
    event TEXT NOT NULL,
    detail TEXT,
    reconstructed INTEGER NOT NULL,
    version TEXT NOT NULL,
    fingerprint TEXT NOT NULL
);

CREATE TABLE outcomes (
    as_of TEXT PRIMARY KEY REFERENCES forecasts,
    date TEXT NOT NULL,
    return REAL NOT NULL
);

CREATE TABLE corrections (
    id INTEGER PRIMARY KEY,
    as_of TEXT NOT NULL REFERENCES outcomes,
    noticed TEXT NOT NULL,
    return REAL NOT NULL,
    late INTEGER NOT NULL
);

CREATE TABLE warm_up (
    position INTEGER PRIMARY KEY,
    loss REAL NOT NULL,
    volatility REAL NOT NULL
);

CREATE TABLE state (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    checkpoint TEXT NOT NULL,
    returns BLOB NOT NULL
);

CREATE TRIGGER forecasts_stay BEFORE UPDATE ON forecasts
BEGIN SELECT RAISE(ABORT, 'a stored forecast is never rewritten'); END;

CREATE TRIGGER outcomes_stay BEFORE UPDATE ON outcomes
BEGIN SELECT RAISE(ABORT, 'a stored outcome is never rewritten'); END;
