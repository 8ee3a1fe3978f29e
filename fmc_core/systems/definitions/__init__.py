"""From the function that a user decorates to a checked map or flow."""
