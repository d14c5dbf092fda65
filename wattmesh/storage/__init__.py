"""What is kept on disk: journals, run folders and state folders."""
