"""Notice that the user's code no longer computes what it did when its results were stored.

The cache (`revisions`) and checkpoints (`objective_watch`) both store a description of the code,
and later ask one question of it: `comparison.what_changed`. They differ in their evidence. The
cache must miss nothing, and may call the code. A checkpoint only warns, and must not call it.

| Module          | Sees a change in                                   | For         |
|-----------------|----------------------------------------------------|-------------|
| watched_files   | the files that the code declares                   | both        |
| fingerprint     | source files, bound values and globals             | cache       |
| file_access     | the files that Python opens while the code runs    | cache       |
| fresh_import    | the files that Python opens when it is imported    | cache       |
| comparison      | the results of a few calls, whatever the cause     | cache       |
| objective_parts | bytecode and values in memory, as in a notebook    | checkpoints |
"""
