# MLSF in its paper's form, trained as the shipped one is.
network: paper
image_size: [300, 300]
batch_size: 6
tower_rate: 0.0003
head_rate: 0.002
simulated_share: 0
steps: 2900
# The paper's own schedule needs its 433,000 steps. For that, set both rates to 0.001.
paper_schedule: false
