# For `mlsf train --from`. The network and its input size are those of the model that it names.
steps: 1200
tower_rate: 0.0001
head_rate: 0.0005
pastes: 1.0
night: 0.08
rescaled: 0.1
simulated_share: 0.08
