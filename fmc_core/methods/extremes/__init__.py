"""How rarely an orbit's score reaches a threshold. docs/design.md explains the walk."""
