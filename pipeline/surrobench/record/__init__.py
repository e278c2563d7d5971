"""Stage 1: optimizer runs become a dataset."""
