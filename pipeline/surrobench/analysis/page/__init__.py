"""`report/index.html`. Python computes every number; the page's scripts only choose and draw."""
