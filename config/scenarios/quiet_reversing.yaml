title: Reversing out of a parking space
speeds: [-8]
lead_in: 0
run_out: 2
cases:
  a wall ahead:
    - {kind: wall, size: [0.3, 12, 2.5], x: 0.4, colour: [205, 175, 145]}
    - {kind: car, x: -4, y: 2.5}
    - {kind: car, x: -4, y: -2.5, colour: [200, 200, 195]}
seeds: 10
expect:
  no_brake: true
  no_warn: true
