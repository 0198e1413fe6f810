"""Step 2: from files to volumes with their facts. One module for each format."""
