# The shipped MLSF, from its starting weights. docs/parameters.md lists the other keys.
network: mlsf
steps: 8500
tower_rate: 0.0003
head_rate: 0.002
pastes: 1.5
night: 0.18
stray_scans: 0.2
simulated_share: 0.04
