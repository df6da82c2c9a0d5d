"""Avro schemas, the codec, and the checks that turn a record into a value of `rating`."""
