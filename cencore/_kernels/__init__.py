"""Compiled loops. They compute and return status codes; Python validates, names and presents."""
