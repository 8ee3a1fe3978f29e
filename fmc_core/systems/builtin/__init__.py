"""The built-in maps, one a file. `lookup.BUILT_IN` lists them."""
