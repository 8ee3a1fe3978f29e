"""What commands share: their options, the progress display and the printed result."""
