"""One read-only page for all the sites that share a broker and a PostgreSQL server."""
