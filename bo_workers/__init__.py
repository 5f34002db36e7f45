"""Where trials run. `dispatch.Pools` is the way in.

    coordinator ── keeper ── worker ── the user's function, or command

Each slot has a keeper, which runs none of the user's code and so always answers: it enforces the
time-out, writes the log and ends every process of a trial. On a Dask pool, a Dask worker takes
the coordinator's place. Keepers and workers import this package, so it imports nothing.
"""
