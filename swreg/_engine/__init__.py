"""What every search shares: tasks, the incumbent, threads and executors."""
