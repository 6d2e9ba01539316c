title: A ramp
speeds: [40]
lead_in: 3
run_out: 0.1  # the simulated vehicle cannot climb it
cases:
  12% grade:  # lifted so that its foot is at the mark
    - {kind: wall, size: [40, 12, 0.01], slope: 6.84, lift: 2.38, y: 1.75, colour: [98, 98, 102],
       solid: false}
seeds: 10
expect:
  no_brake: true
  no_warn: true
