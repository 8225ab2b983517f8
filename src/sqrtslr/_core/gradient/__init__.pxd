# The gradient of the log-likelihood, by one backward sweep.
