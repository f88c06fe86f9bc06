"""Join a user's table of patients to a store's records, and compare its groups and visits.

Read the modules in this order: `joining`, `measuring`, `comparing`, then `files` and `page`.
Nothing here writes to the store.
"""
