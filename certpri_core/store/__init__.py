"""A workspace's storage: the database with all SQL, and each run's files."""
