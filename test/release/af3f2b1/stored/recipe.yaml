network: mlsf
steps: 2
seed: 3
image_size: [64, 32]
crop_size: [96, 64]
batch_size: 2
tower_rate: 0.00001
head_rate: 0.00002
weight_decay: 0.01
paper_schedule: false
bfloat16: false
zoom: 1.25
pastes: 1.0
night: 0.05
camera_drop_out: 0.06
lidar_drop_out: 0.07
other_lidars: 0.3
stray_scans: 0.08
rescaled: 0.09
plain_share: 0.6
simulated_share: 0.25
