-- A log as the host wrote it at version 1. Never change it: later releases must read it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1112425559;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE decisions (
        series INTEGER NOT NULL, epoch INTEGER NOT NULL,
        start_s REAL NOT NULL, duration_s REAL NOT NULL, channel TEXT NOT NULL,
        state TEXT NOT NULL, statistic REAL, threshold REAL, nodes INTEGER NOT NULL,
        pfa REAL NOT NULL, reason TEXT, backfilled INTEGER NOT NULL,
        PRIMARY KEY (series, epoch)) WITHOUT ROWID;
INSERT INTO "decisions" VALUES(1,3600000000,1800000000.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000001,1800000000.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000002,1800000001.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000003,1800000001.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000004,1800000002.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000005,1800000002.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000006,1800000003.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000007,1800000003.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000008,1800000004.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000009,1800000004.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000010,1800000005.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000011,1800000005.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000012,1800000006.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000013,1800000006.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000014,1800000007.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000015,1800000007.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000016,1800000008.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000017,1800000008.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,1);
INSERT INTO "decisions" VALUES(1,3600000018,1800000009.0,0.5,'ch','unknown',NULL,NULL,0,0.01,'too_few_reports',0);
INSERT INTO "decisions" VALUES(1,3600000019,1800000009.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000020,1800000010.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000021,1800000010.5,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000022,1800000011.0,0.5,'ch','idle',1.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000023,1800000011.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000024,1800000012.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000025,1800000012.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000026,1800000013.0,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
INSERT INTO "decisions" VALUES(1,3600000027,1800000013.5,0.5,'ch','occupied',20.0,3.62725262820462868162e+00,2,0.01,NULL,0);
CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL,
        start_s REAL NOT NULL, end_s REAL, last_s REAL NOT NULL, reason TEXT,
        occupied_epochs INTEGER NOT NULL, peak_statistic REAL NOT NULL,
        peak_threshold REAL NOT NULL, peak_s REAL NOT NULL, shares TEXT NOT NULL,
        backfilled INTEGER NOT NULL, replaces TEXT NOT NULL,
        series INTEGER NOT NULL, first_epoch INTEGER NOT NULL, last_epoch INTEGER NOT NULL,
        peak_epoch INTEGER NOT NULL, total_llr REAL NOT NULL,
        idle_epochs INTEGER NOT NULL, heard_epoch INTEGER NOT NULL);
INSERT INTO "events" VALUES(1,'ch',1800000001.0,1800000003.0,1800000003.0,'released',4,20.0,3.62725262820462868162e+00,1800000001.0,'{"north": 0.75, "south": 0.25}',0,'[]',1,3600000002,3600000005,3600000002,80.0,0,0);
INSERT INTO "events" VALUES(2,'ch',1800000011.5,NULL,1800000014.0,NULL,5,20.0,3.62725262820462868162e+00,1800000011.5,'{"north": 0.75, "south": 0.25}',0,'[]',1,3600000023,3600000027,3600000023,100.0,0,3600000027);
INSERT INTO "events" VALUES(3,'ch',1800000005.0,1800000007.0,1800000007.0,'released',4,20.0,3.62725262820462868162e+00,1800000005.0,'{"north": 0.75, "south": 0.25}',1,'[]',1,3600000010,3600000013,3600000010,80.0,0,0);
CREATE TABLE hours (
        channel TEXT NOT NULL, start_s INTEGER NOT NULL, pfa REAL NOT NULL,
        occupied INTEGER NOT NULL, idle INTEGER NOT NULL, unknown INTEGER NOT NULL,
        PRIMARY KEY (channel, start_s, pfa)) WITHOUT ROWID;
INSERT INTO "hours" VALUES('ch',1800000000,0.01,13,14,1);
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "meta" VALUES('network','default');
CREATE TABLE regulars (
        series INTEGER NOT NULL, node TEXT NOT NULL, PRIMARY KEY (series, node)) WITHOUT ROWID;
INSERT INTO "regulars" VALUES(1,'north');
INSERT INTO "regulars" VALUES(1,'south');
CREATE TABLE reports (
        series INTEGER NOT NULL, epoch INTEGER NOT NULL, node TEXT NOT NULL,
        status TEXT NOT NULL, llr REAL, strength REAL,
        noise_dbfs REAL, snr_db REAL, clipped REAL NOT NULL, late INTEGER NOT NULL,
        PRIMARY KEY (series, epoch, node)) WITHOUT ROWID;
INSERT INTO "reports" VALUES(1,3600000000,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000000,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000001,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000001,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000002,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000002,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000003,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000003,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000003,'west','ok',1.0,NULL,NULL,NULL,0.0,1);
INSERT INTO "reports" VALUES(1,3600000004,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000004,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000005,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000005,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000006,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000006,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000007,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000007,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000008,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000008,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000009,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000009,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000010,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000010,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000011,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000011,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000012,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000012,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000013,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000013,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000014,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000014,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000015,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000015,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000016,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000016,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000017,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000017,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000019,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000019,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000020,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000020,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000021,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000021,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000022,'north','ok',0.75,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000022,'south','ok',0.25,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000023,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000023,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000024,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000024,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000025,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000025,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000026,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000026,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000027,'north','ok',15.0,0.5,-40.0,NULL,0.0,0);
INSERT INTO "reports" VALUES(1,3600000027,'south','ok',5.0,0.5,-40.0,NULL,0.0,0);
CREATE TABLE series (
        id INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL, profile TEXT NOT NULL,
        first_epoch INTEGER NOT NULL DEFAULT 0, next_epoch INTEGER,
        unsettled_start INTEGER NOT NULL DEFAULT 0, unsettled_stop INTEGER NOT NULL DEFAULT 0);
INSERT INTO "series" VALUES(1,'ch','{"rate_hz":6400.0,"window":64,"windows":50,"fading":"slow","width_hz":6400.0,"frequency_hz":null}',0,3600000028,3600000024,3600000028);
CREATE TABLE ungrouped (
        series INTEGER PRIMARY KEY, start INTEGER NOT NULL, stop INTEGER NOT NULL);
CREATE INDEX series_by_channel ON series (channel);
CREATE INDEX decisions_by_time ON decisions (start_s, channel);
CREATE INDEX decisions_by_channel ON decisions (channel, state, start_s);
CREATE INDEX decisions_by_state ON decisions (state, start_s, channel);
CREATE INDEX events_by_time ON events (start_s, channel);
CREATE INDEX events_by_channel ON events (channel, start_s);
CREATE INDEX events_by_series ON events (series, last_epoch);
CREATE INDEX events_open ON events (channel) WHERE end_s IS NULL;
CREATE TRIGGER hours_add AFTER INSERT ON decisions BEGIN 
    INSERT INTO hours VALUES (new.channel, CAST(new.start_s / 3600 AS INTEGER) * 3600,
        new.pfa, +(new.state = 'occupied'), +(new.state = 'idle'),
        +(new.state = 'unknown'))
    ON CONFLICT (channel, start_s, pfa) DO UPDATE SET occupied = occupied + excluded.occupied,
        idle = idle + excluded.idle, unknown = unknown + excluded.unknown; END;
CREATE TRIGGER hours_remove AFTER DELETE ON decisions BEGIN 
    INSERT INTO hours VALUES (old.channel, CAST(old.start_s / 3600 AS INTEGER) * 3600,
        old.pfa, -(old.state = 'occupied'), -(old.state = 'idle'),
        -(old.state = 'unknown'))
    ON CONFLICT (channel, start_s, pfa) DO UPDATE SET occupied = occupied + excluded.occupied,
        idle = idle + excluded.idle, unknown = unknown + excluded.unknown; END;
CREATE TRIGGER hours_change AFTER UPDATE ON decisions
        BEGIN 
    INSERT INTO hours VALUES (old.channel, CAST(old.start_s / 3600 AS INTEGER) * 3600,
        old.pfa, -(old.state = 'occupied'), -(old.state = 'idle'),
        -(old.state = 'unknown'))
    ON CONFLICT (channel, start_s, pfa) DO UPDATE SET occupied = occupied + excluded.occupied,
        idle = idle + excluded.idle, unknown = unknown + excluded.unknown; 
    INSERT INTO hours VALUES (new.channel, CAST(new.start_s / 3600 AS INTEGER) * 3600,
        new.pfa, +(new.state = 'occupied'), +(new.state = 'idle'),
        +(new.state = 'unknown'))
    ON CONFLICT (channel, start_s, pfa) DO UPDATE SET occupied = occupied + excluded.occupied,
        idle = idle + excluded.idle, unknown = unknown + excluded.unknown; END;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('series',1);
INSERT INTO "sqlite_sequence" VALUES('events',3);
COMMIT;
