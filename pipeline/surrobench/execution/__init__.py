"""Shards of work, their cache, and the executors that run them."""
