"""Model files, and graphs from matrices and equations. `catalogue` lists the file formats."""
