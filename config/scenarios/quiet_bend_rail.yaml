title: A guard rail on the outside of a bend
speeds: [60]
bend_radius: 125
bend_start: 0
lead_in: 1.5
run_out: 2
cases:
  125 m radius:
    - {kind: wall, size: [4.1, 0.1, 0.35], lift: 0.4, x: -20, y: -2.75, count: 30, spacing: 4,
       colour: [170, 175, 180]}
seeds: 10
expect:
  no_brake: true
  no_warn: true
