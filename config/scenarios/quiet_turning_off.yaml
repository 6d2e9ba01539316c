title: The car ahead turns off
speeds: [40]
lead_in: 1.5
run_out: 2.2
cases:
  at 20 km/h: [{kind: car, speed: 20, x: 12, turn_radius: -8}]
seeds: 10
expect:  # until the car turns this is CCRm, which must have drawn WARN by then
  no_brake: true
