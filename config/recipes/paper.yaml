# MLSF in its paper's form. Its Table 1: SGD with momentum 0.9, from 1e-3 down to 1e-5.
network: paper
image_size: [300, 300]
batch_size: 6
tower_rate: 0.001
head_rate: 0.001
simulated_share: 0
# The paper's 500 epochs of 5,200 frames are 433,000 steps.
steps: 800
