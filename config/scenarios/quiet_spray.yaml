title: Spray behind the car ahead
speeds: [80]
lead_in: 0
run_out: 3
cases:
  wet road:
    - {kind: car, speed: 80, x: 22}
    - {kind: spray, size: [10, 2.4, 1.2], speed: 80, x: 12, solid: false}
seeds: 10
expect:
  no_brake: true
  no_warn: true
