"""Connects the engine to its database, broker, processor, PostgreSQL copy and webhook."""
