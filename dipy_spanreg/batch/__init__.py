"""Running many scans: their folders, their shared acquisition, and the workers."""
