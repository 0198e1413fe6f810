"""Step 1: from paths to the files of each scan, and what their sidecars say."""
