"""Where trials run. `pools.Pools` is the way in, and `events` is what comes back.

    coordinator ── supervisor ── worker ── the user's function, or command

Each slot has a supervisor, which runs none of the user's code and so always answers: it enforces
the time-out, writes the log and ends every process of a trial. On a Dask pool, a Dask worker takes
the coordinator's place. Supervisors and workers import this package, so it imports nothing.
"""
