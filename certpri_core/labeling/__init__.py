"""The queue, leases, review, statistics and exports."""
