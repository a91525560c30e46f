"""The database: schema, queue and queries. No other package writes SQL."""
