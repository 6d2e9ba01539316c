# The second stage of the shipped MLSF: `mlsf train --from`, with more people and other cameras.
steps: 2200
tower_rate: 0.0002
head_rate: 0.0012
pastes: 1.5
night: 0.15
rescaled: 0.15
plain_share: 0.3
simulated_share: 0.05
