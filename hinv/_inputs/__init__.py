"""The user's objects and data, to candidates for a law or to tables of data."""
