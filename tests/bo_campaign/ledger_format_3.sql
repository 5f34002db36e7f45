BEGIN TRANSACTION;
CREATE TABLE "batches" (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, created REAL NOT NULL,
        revision INTEGER NOT NULL REFERENCES revisions, strategy TEXT NOT NULL,
        size INTEGER NOT NULL, model TEXT NOT NULL, warnings TEXT NOT NULL, seconds TEXT NOT NULL,
        exhausted INTEGER NOT NULL, checksum INTEGER);
INSERT INTO "batches" VALUES(0,'proposed',1.7982212900960524082e+09,1,'auto',2,'{"name":"none","theta":{},"diagnostics":{}}','[]','{}',0,3395785467);
CREATE TABLE changes (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials,
        operation INTEGER REFERENCES operations, created REAL NOT NULL, state TEXT NOT NULL, checksum INTEGER);
INSERT INTO "changes" VALUES(1,0,NULL,1.79822129009689688685e+09,'{"status":"pending","asked":false,"params":{"x":0.25}}',4143278428);
INSERT INTO "changes" VALUES(2,1,NULL,1.79822129009709954258e+09,'{"status":"pending","asked":false,"params":{"x":0.75}}',71210478);
INSERT INTO "changes" VALUES(3,0,NULL,1.79822129011703014372e+09,'{"status":"running","params":{"x":0.25},"outcomes":{},"notes":"","error":"","pool":"","attempts":1,"losses":0,"seconds":null,"started":1798221290.116849,"finished":null,"asked":false,"queued":false,"steps":0,"rungs":{},"records":{},"well":"","plate":0}',4096660117);
INSERT INTO "changes" VALUES(4,0,NULL,1.79822129016142725948e+09,'{"status":"completed","params":{"x":0.25},"outcomes":{"y":2.0},"notes":"","error":"","pool":"","attempts":1,"losses":0,"seconds":null,"started":1798221290.116849,"finished":1798221290.1608746,"asked":false,"queued":false,"steps":2,"rungs":{"y":[[1,3],[2,2]]},"records":{},"well":"","plate":0}',2744880926);
INSERT INTO "changes" VALUES(5,0,1,1.79822129016321539873e+09,'{"status":"completed","params":{"x":0.25},"outcomes":{"y":2.0},"notes":"tr\u00fcb","error":"","pool":"","attempts":1,"losses":0,"seconds":null,"started":1798221290.116849,"finished":1798221290.1608746,"asked":false,"queued":false,"steps":2,"rungs":{"y":[[1,3],[2,2]]},"records":{},"well":"","plate":0}',606940737);
CREATE TABLE copies (
        key TEXT NOT NULL, revision INTEGER NOT NULL REFERENCES revisions, content TEXT NOT NULL, checksum INTEGER,
        PRIMARY KEY (key, revision));
CREATE TABLE curves (trial INTEGER PRIMARY KEY REFERENCES trials, length INTEGER NOT NULL,
        checksum INTEGER);
INSERT INTO "curves" VALUES(0,2,2255946757);
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER);
INSERT INTO "facts" VALUES('campaign_id','"2e90b3b13a7c4e36a4ac28e7cca18fad"',4082100404);
INSERT INTO "facts" VALUES('file','"/lab/c.yaml"',2951935499);
CREATE TABLE head (state TEXT NOT NULL, checksum INTEGER);
INSERT INTO "head" VALUES('{"origin":"e1b6fcceead24ef4","commits":7,"link":"2b935a3d18ec8d7e","schema":1308103776,"sums":{"facts":7034035903,"revisions":2756660406,"operations":381688280,"batches":3395785467,"walkers":2947698431,"trials":4409426744,"changes":11662970686,"steps":4141147377,"curves":2255946757,"copies":0},"last_ids":{"revisions":1,"batches":0,"walkers":0,"trials":1,"changes":5,"steps":2,"curves":0,"operations":1},"backup":1,"journal_bytes":2609}',989213824);
CREATE TABLE operations (
        id INTEGER PRIMARY KEY, created REAL NOT NULL, kind TEXT NOT NULL,
        description TEXT NOT NULL, details TEXT NOT NULL, undoes INTEGER REFERENCES operations, checksum INTEGER);
INSERT INTO "operations" VALUES(1,1.79822129016292357444e+09,'amend','a typo','{}',NULL,381688280);
CREATE TABLE revisions (
        number INTEGER PRIMARY KEY, created REAL NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL, checksum INTEGER);
INSERT INTO "revisions" VALUES(1,1.79822129001883912087e+09,'parameters:
  x: {low: 0, high: 1}
goal: {minimize: y}
','{"parameters":{"x":{"low":0,"high":1}},"goal":{"minimize":"y"}}',2756660406);
CREATE TABLE steps (
        id INTEGER PRIMARY KEY AUTOINCREMENT, trial INTEGER NOT NULL REFERENCES trials,
        number INTEGER NOT NULL, created REAL NOT NULL, outcomes TEXT NOT NULL, checksum INTEGER,
        UNIQUE (trial, number));
INSERT INTO "steps" VALUES(1,0,1,1.79822129014089727395e+09,'{"y":3}',1932550863);
INSERT INTO "steps" VALUES(2,0,2,1.79822129014090037347e+09,'{"y":2}',2208596514);
CREATE TABLE trials (
        id INTEGER PRIMARY KEY, batch INTEGER NOT NULL REFERENCES batches, seed INTEGER NOT NULL,
        planned TEXT NOT NULL, reason TEXT NOT NULL, prediction TEXT NOT NULL,
        created REAL NOT NULL, checksum INTEGER);
INSERT INTO "trials" VALUES(0,0,713683445,'{"x":0.25}','why','{}',1.7982212900960524082e+09,1390133620);
INSERT INTO "trials" VALUES(1,0,1419524863,'{"x":0.75}','why','{}',1.7982212900960524082e+09,3019293124);
CREATE TABLE walkers (batch INTEGER PRIMARY KEY REFERENCES batches, state TEXT NOT NULL,
        checksum INTEGER);
INSERT INTO "walkers" VALUES(0,'{"walkers":[[0.5]]}',2947698431);
CREATE INDEX changes_by_trial ON changes (trial, id);
CREATE INDEX changes_by_operation ON changes (operation)
    ;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('steps',2);
COMMIT;
PRAGMA user_version = 3;
