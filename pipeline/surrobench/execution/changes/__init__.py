"""Notice changes in the code of users."""
