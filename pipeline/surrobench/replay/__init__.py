"""Stage 2: recorded generations become predictions."""
