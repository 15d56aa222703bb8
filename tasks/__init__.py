"""Units of work: read from the store, call an estimator, write a result."""
