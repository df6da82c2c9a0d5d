"""Clients of Kafka and PostgreSQL, made from the settings."""
