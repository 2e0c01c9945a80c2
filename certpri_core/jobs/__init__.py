"""Workers: starting, watching and stopping the processes that run a stored run's model."""
