"""The figures in `report/figures`, as PDF and PNG. They draw what other modules compute."""
