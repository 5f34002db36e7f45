BEGIN TRANSACTION;
CREATE TABLE batches (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, created REAL NOT NULL,
        revision INTEGER NOT NULL REFERENCES revisions, strategy TEXT NOT NULL,
        size INTEGER NOT NULL, model TEXT NOT NULL, warnings TEXT NOT NULL, seconds TEXT NOT NULL,
        exhausted INTEGER NOT NULL, state TEXT);
INSERT INTO "batches" VALUES(0,'initial',1.79821317046694135665e+09,1,'sobol',2,'{"name":"none","theta":{},"diagnostics":{}}','[]','{"fit":2.3299384869997084,"sample":0.00020725800004584016,"choose":0.010435162000248965}',0,NULL);
INSERT INTO "batches" VALUES(1,'manual',1.79821317050965523726e+09,1,'',2,'{"name":"none","theta":{},"diagnostics":{}}','[]','{}',0,NULL);
CREATE TABLE changes (
        id INTEGER PRIMARY KEY, trial INTEGER NOT NULL REFERENCES trials,
        operation INTEGER REFERENCES operations, created REAL NOT NULL, state TEXT NOT NULL);
INSERT INTO "changes" VALUES(1,0,NULL,1.79821317047233271597e+09,'{"status":"pending","asked":true,"params":{"x":0.45}}');
INSERT INTO "changes" VALUES(2,1,NULL,1.79821317047247672079e+09,'{"status":"pending","asked":true,"params":{"x":0.9}}');
INSERT INTO "changes" VALUES(3,0,1,1.79821317049099040031e+09,'{"status":"completed","params":{"x":0.45},"outcomes":{"y":0.5},"notes":"","error":"","pool":"","attempts":0,"losses":0,"seconds":null,"started":null,"finished":1798213170.4908574,"asked":true,"queued":false,"steps":0,"rungs":{},"records":{"lot":"A7"},"well":"","plate":0,"typed":{"y":"<0.5"}}');
INSERT INTO "changes" VALUES(4,2,2,1.79821317051048278805e+09,'{"status":"pending","params":{"x":0.5},"outcomes":{},"notes":"","records":{},"finished":null,"queued":true,"steps":0,"rungs":{}}');
INSERT INTO "changes" VALUES(5,3,2,1.79821317051061201099e+09,'{"status":"pending","params":{"x":0.5},"outcomes":{},"notes":"","records":{},"finished":null,"queued":true,"steps":0,"rungs":{}}');
INSERT INTO "changes" VALUES(6,2,NULL,1.7982131705417730808e+09,'{"status":"running","params":{"x":0.5},"outcomes":{},"notes":"","error":"","pool":"","attempts":1,"losses":0,"seconds":null,"started":1798213170.541481,"finished":null,"asked":false,"queued":false,"steps":0,"rungs":{},"records":{},"well":"","plate":0}');
INSERT INTO "changes" VALUES(7,2,NULL,1.79821317055126762385e+09,'{"status":"stopped","params":{"x":0.5},"outcomes":{"y":2.0},"notes":"","error":"","pool":"","attempts":1,"losses":0,"seconds":null,"started":1798213170.541481,"finished":1798213170.5506258,"asked":false,"queued":false,"steps":2,"rungs":{"y":[[1,3.0],[2,2.0]]},"records":{},"well":"","plate":0}');
CREATE TABLE copies (
        key TEXT NOT NULL, revision INTEGER NOT NULL REFERENCES revisions, content TEXT NOT NULL,
        PRIMARY KEY (key, revision));
INSERT INTO "copies" VALUES('digest of source: old.csv',1,'"1df0d2e08293acbfa0cf0c65e52891f5e295df24b7b9b0131952164c96b1f43f"');
INSERT INTO "copies" VALUES('source: old.csv',1,'[{"x":0.1,"y":3.0},{"x":0.4,"y":1.0},{"x":0.6,"y":2.0},{"x":0.9,"y":4.0},{"x":0.2,"y":2.5}]');
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('campaign_id','"8a651829213749b5a18f6319990db8d2"');
INSERT INTO "facts" VALUES('sources','{"b4f11358f869b67ad0cf":{"theta":[-1.5308373337359606,-0.08438362513473509],"rows":[0,1,2,3,4],"weights":[-0.7664561147446817,1.7766492566610412,0.2817132401822828,-1.3246288482846031,-0.15952127825518603]}}');
INSERT INTO "facts" VALUES('run_again','[]');
INSERT INTO "facts" VALUES('elapsed','0.02000701900033164');
CREATE TABLE operations (
        id INTEGER PRIMARY KEY, created REAL NOT NULL, kind TEXT NOT NULL,
        description TEXT NOT NULL, details TEXT NOT NULL, undoes INTEGER REFERENCES operations);
INSERT INTO "operations" VALUES(1,1.7982131704906275273e+09,'tell','tell trial 0','{"trials":[0]}',NULL);
INSERT INTO "operations" VALUES(2,1.7982131705094461441e+09,'add','add your own recipe','{"trials":[]}',NULL);
CREATE TABLE revisions (
        number INTEGER PRIMARY KEY, created REAL NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL);
INSERT INTO "revisions" VALUES(1,1.7982131304870524407e+09,'parameters:
  x: {low: 0, high: 1, step: 0.05}
goal: {minimize: y}
outcomes:
  y: {low: 0}
records: [lot]
learn_from: [old.csv]
strategy: sobol
','{"parameters":{"x":{"low":0,"high":1,"step":0.05}},"goal":{"minimize":"y"},"outcomes":{"y":{"low":0}},"records":["lot"],"learn_from":["old.csv"],"strategy":"sobol"}');
CREATE TABLE steps (
        id INTEGER PRIMARY KEY AUTOINCREMENT, trial INTEGER NOT NULL REFERENCES trials,
        number INTEGER NOT NULL, created REAL NOT NULL, outcomes TEXT NOT NULL,
        UNIQUE (trial, number));
INSERT INTO "steps" VALUES(1,2,1,1.79821317054309487339e+09,'{"y":3.0}');
INSERT INTO "steps" VALUES(2,2,2,1.79821317054323887821e+09,'{"y":2.0}');
CREATE TABLE trials (
        id INTEGER PRIMARY KEY, batch INTEGER NOT NULL REFERENCES batches, seed INTEGER NOT NULL,
        planned TEXT NOT NULL, reason TEXT NOT NULL, prediction TEXT NOT NULL,
        created REAL NOT NULL);
INSERT INTO "trials" VALUES(0,0,713683445,'{"x":0.45}','promising in the earlier campaigns','{}',1.79821317046694135665e+09);
INSERT INTO "trials" VALUES(1,0,1419524863,'{"x":0.9}','initial design','{}',1.79821317046694135665e+09);
INSERT INTO "trials" VALUES(2,1,1323506485,'{"x":0.5}','your own recipe','{}',1.79821317050965523726e+09);
INSERT INTO "trials" VALUES(3,1,1985956348,'{"x":0.5}','your own recipe','{}',1.79821317050965523726e+09);
CREATE INDEX changes_by_trial ON changes (trial, id);
CREATE INDEX changes_by_operation ON changes (operation)
    ;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('steps',2);
COMMIT;
PRAGMA user_version = 2;
