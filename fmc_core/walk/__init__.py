"""What a walker carries, the rules that it obeys, and tools for its orbit. No MPI, no files."""
