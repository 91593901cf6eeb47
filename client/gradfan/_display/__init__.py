"""Shows results and progress: tables, plots and the progress bar."""
