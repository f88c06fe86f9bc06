"""What runs where: Prefect flows, the Dask fan-out, settings and the command line."""
