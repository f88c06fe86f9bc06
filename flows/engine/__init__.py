"""Runs a flow's work on Prefect and Dask. It knows nothing of ECGs.

A batch goes from flow_runs.py (its task run) through batches.py (one attempt) and workers.py (its
Dask future) to remote.py (on the worker). Workers never import or reach Prefect.
"""
