"""One file a figure. Each is saved as PDF and PNG, with its data beside it."""
