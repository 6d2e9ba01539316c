# The shipped network of the extra cameras. It starts from random weights.
network: light
steps: 3500
head_rate: 0.004
weight_decay: 0.05
night: 0.08
zoom: 1.35
