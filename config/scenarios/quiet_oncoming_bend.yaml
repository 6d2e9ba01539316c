title: Oncoming traffic where a bend begins
speeds: [50]
bend_radius: 100
bend_start: -20
bend_easing: 15
roadside: true
lead_in: 3
run_out: 0.8
cases:
  at 50 km/h: [{kind: car, heading: 180, speed: 50, y: 3.3, count: 2, spacing: 20}]
seeds: 5
expect:
  no_brake: true
  no_warn: true
