"""Plan the work of a request, and chain the stages. No stage imports another, so they meet here.

`command` turns a command's arguments into a `request` for each folder, which `validation` checks.
"""
