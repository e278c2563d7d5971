"""Surrogate models and the selection of their training sets."""
