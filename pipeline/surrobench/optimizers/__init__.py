"""One CMA-ES loop, restart strategies and evolution controls."""
