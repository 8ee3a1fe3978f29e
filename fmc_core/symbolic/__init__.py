"""Expression graphs: tracing a function into one, differentiating it and evaluating it."""
