"""What is stored under `out`, and how it is read and written."""
