"""Fetch files from web servers and object stores."""
