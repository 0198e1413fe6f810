"""Step 3: from volumes to one echo train with its times, and any warnings."""
