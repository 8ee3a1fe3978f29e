"""The HDF5 layout, the tables, and writing them safely."""
