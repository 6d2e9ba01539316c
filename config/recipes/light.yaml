# The shipped network of the extra cameras. It starts from random weights.
network: light
steps: 12500
head_rate: 0.004
weight_decay: 0.05
pastes: 2.0
night: 0.08
zoom: 1.35
rescaled: 0.1
plain_share: 0.33
simulated_share: 0.04
