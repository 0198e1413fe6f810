"""Many scans: who is who, one acquisition for all, and the cohort's own files."""
