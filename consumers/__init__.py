"""Kafka in: the batch loop that records facts, and the rater that turns them into charges."""
