"""Files in and out: source readers, the Zarr store, exports and the report."""
