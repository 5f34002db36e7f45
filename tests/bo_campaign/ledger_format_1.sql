-- A ledger as format 1 wrote it. Every later boflow must read it: never regenerate this file.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE batches (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, created REAL NOT NULL,
        revision INTEGER NOT NULL REFERENCES revisions, strategy TEXT NOT NULL,
        size INTEGER NOT NULL, model TEXT NOT NULL, warnings TEXT NOT NULL, seconds TEXT NOT NULL,
        exhausted INTEGER NOT NULL, state TEXT);
INSERT INTO "batches" VALUES(0,'proposed',1.79815509346165370947e+09,1,'auto',2,'{"name":"gp","theta":{"y":{"noise":{"value":1.0,"low":0.5,"high":2.0}}},"diagnostics":{"y":{"r_hat":1.0}}}','[]','{"fit":0.5}',0,'{"walkers":[[0.5]]}');
INSERT INTO "batches" VALUES(1,'imported',1.7981550934796690941e+09,1,'',1,'{"name":"none","theta":{},"diagnostics":{}}','[]','{}',0,NULL);
CREATE TABLE changes (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials,
        operation INTEGER REFERENCES operations, created REAL NOT NULL, state TEXT NOT NULL);
INSERT INTO "changes" VALUES(1,0,NULL,1.79815509346215677264e+09,'{"status":"pending","params":{"x":0.25}}');
INSERT INTO "changes" VALUES(2,1,NULL,1.7981550934622218609e+09,'{"status":"pending","params":{"x":0.75}}');
INSERT INTO "changes" VALUES(3,0,1,1.79815509346631288529e+09,'{"status":"completed","params":{"x":0.26},"outcomes":{"y":1.5},"notes":"cloudy","error":"","pool":"","attempts":0,"losses":0,"seconds":null,"started":null,"finished":1798155093.4661975}');
INSERT INTO "changes" VALUES(4,2,2,1.79815509347990632057e+09,'{"status":"completed","params":{"x":0.5},"outcomes":{"y":3.0},"notes":"","finished":1798155093.479642}');
INSERT INTO "changes" VALUES(5,2,3,1.79815509349401974684e+09,'{"status":"withdrawn","params":{"x":0.5},"outcomes":{"y":3.0},"notes":"","finished":1798155093.479642}');
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('campaign_id','"3dc0fafe1c5c4d89b585c8ad8183cd52"');
INSERT INTO "facts" VALUES('elapsed','0.050580542000034256');
CREATE TABLE operations (
        id INTEGER PRIMARY KEY, created REAL NOT NULL, kind TEXT NOT NULL,
        description TEXT NOT NULL, details TEXT NOT NULL, undoes INTEGER REFERENCES operations);
INSERT INTO "operations" VALUES(1,1.79815509346607160573e+09,'tell','tell plate.csv','{}',NULL);
INSERT INTO "operations" VALUES(2,1.79815509347956895827e+09,'import','import old.csv','{}',NULL);
INSERT INTO "operations" VALUES(3,1.79815509349389338489e+09,'undo','undo of: import old.csv','{}',2);
CREATE TABLE revisions (
        number INTEGER PRIMARY KEY, created REAL NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL);
INSERT INTO "revisions" VALUES(1,1.79815509344391083719e+09,'parameters:
  x: {low: 0, high: 1}
goal: {minimize: y}
','{"parameters":{"x":{"low":0,"high":1}},"goal":{"minimize":"y"}}');
CREATE TABLE trials (
        id INTEGER PRIMARY KEY, batch INTEGER NOT NULL REFERENCES batches, seed INTEGER NOT NULL,
        planned TEXT NOT NULL, reason TEXT NOT NULL, prediction TEXT NOT NULL,
        created REAL NOT NULL);
INSERT INTO "trials" VALUES(0,0,713683445,'{"x":0.25}','explores','{"y":{"value":1.0,"low":0.5,"high":2.0}}',1.79815509346165370947e+09);
INSERT INTO "trials" VALUES(1,0,1419524863,'{"x":0.75}','explores','{}',1.79815509346165370947e+09);
INSERT INTO "trials" VALUES(2,1,1323506485,'{"x":0.5}','imported','{}',1.7981550934796690941e+09);
CREATE INDEX changes_by_trial ON changes (trial, id);
CREATE INDEX changes_by_operation ON changes (operation)
    ;
COMMIT;
