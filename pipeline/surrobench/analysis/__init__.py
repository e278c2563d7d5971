"""Stage 3: predictions become scores, tests, tables and figures."""
