"""From the user's object and options to a verified table, or to a remedy that works."""
