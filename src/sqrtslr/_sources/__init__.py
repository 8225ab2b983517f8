"""Where a mean, a Jacobian or a noise comes from: a file for each kind, and the inputs."""
