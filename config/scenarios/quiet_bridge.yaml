title: A bridge overhead
speeds: [80]
lead_in: 3.5
run_out: 0.2
cases:
  3.5 m of headroom:
    - {kind: wall, size: [8, 24, 1.5], lift: 3.5, y: 1.75, colour: [170, 165, 155], solid: false}
    - {kind: wall, size: [8, 1, 3.5], y: -5, colour: [170, 165, 155]}
    - {kind: wall, size: [8, 1, 3.5], y: 8.5, colour: [170, 165, 155]}
seeds: 10
expect:
  no_brake: true
  no_warn: true
