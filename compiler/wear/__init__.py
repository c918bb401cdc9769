"""Takes wear processes as written, and states that hold wear and an age. Gives processes with checked numbers.

Each family of process is one file in families/, found by `registry`, and answers the questions in `process`.
"""
