"""What can be done from a page. Each action is a job that shows what will follow, asks, and then does it."""
