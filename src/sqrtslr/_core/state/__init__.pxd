# What a step reads and writes: the estimate, and a sensor's scores.
