"""The processes of a job, under MPI or started by fmc itself."""
