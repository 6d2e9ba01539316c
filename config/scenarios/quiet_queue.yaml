title: Standing in a queue
speeds: [0]
lead_in: 1.5
run_out: 0.5
cases:
  a pedestrian slips through:
    - {kind: car, x: 1.5, count: 2}
    - {kind: pedestrian, heading: 90, speed: 5, x: 0.5}
seeds: 10
expect:
  no_brake: true
  no_warn: true
