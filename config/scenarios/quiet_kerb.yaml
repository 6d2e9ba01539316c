title: A pedestrian walks along the kerb
speeds: [50]
lead_in: 3
run_out: 0.2
cases:
  0.8 m from the vehicle: [{kind: pedestrian, speed: 5, y: -1.96}]
seeds: 10
expect:
  no_brake: true
  no_warn: true
