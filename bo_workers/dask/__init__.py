"""A pool on a Dask cluster: `cluster` is the coordinator's end, `remote` the Dask worker's."""
