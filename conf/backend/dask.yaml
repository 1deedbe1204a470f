# A Dask cluster
name: dask
address: null
wait: 30  # seconds, for the scheduler and its first worker
