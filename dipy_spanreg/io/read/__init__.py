"""Step 2: from files to volumes with their metadata. One module for each format."""
