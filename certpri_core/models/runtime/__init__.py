"""Running a model in batches on a device."""
