"""Takes the tables and logs that users keep. Gives clean columns, or an error that names the cell."""
