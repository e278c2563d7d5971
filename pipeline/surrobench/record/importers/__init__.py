"""Runs made elsewhere become part of a dataset."""
