title: People walk towards the vehicle beside its path
speeds: [15, 40]
roadside: true
lead_in: 3.5
run_out: 0.5
cases:
  0.7 m from the vehicle:
    - {kind: pedestrian, heading: 180, speed: 5, y: -1.86, count: 2, spacing: 3}
    - {kind: pedestrian, heading: 180, speed: 4, y: 1.86, x: 1.5, colour: [160, 40, 40]}
seeds: 5
expect:
  no_brake: true
  no_warn: true
