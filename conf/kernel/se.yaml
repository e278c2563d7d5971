# Squared exponential
name: se
