"""Kafka out: the outbox relay, and the file readers that feed the input topics."""
