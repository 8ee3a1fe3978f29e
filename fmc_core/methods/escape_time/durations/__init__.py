"""Results per unit of time, for a map whose steps take different times. docs/design.md has the method."""
