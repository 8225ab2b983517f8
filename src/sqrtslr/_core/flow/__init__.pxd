# Following a differential equation over one step: its flow, its noise and their derivatives.
