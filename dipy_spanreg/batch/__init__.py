"""Running many scans: who is who, one acquisition for all, and the workers."""
