"""A folder of results: its record, its formats, writing, reopening and reruns."""
