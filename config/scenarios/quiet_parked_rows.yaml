title: Between two rows of parked cars
speeds: [80]
lead_in: 2.5
run_out: 0.8
cases:
  4.5 m apart:
    - {kind: car, y: 3.1, count: 4, colour: [200, 200, 195]}
    - {kind: car, y: -3.1, count: 4}
seeds: 10
expect:
  no_brake: true
  no_warn: true
