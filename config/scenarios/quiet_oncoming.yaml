title: Oncoming traffic in a bend
speeds: [60]
bend_radius: -200
lead_in: 2.2
run_out: 0.8
cases:
  at 60 km/h: [{kind: car, heading: 180, speed: 60, y: 3.5, count: 2, spacing: 25}]
seeds: 10
expect:
  no_brake: true
  no_warn: true
