title: A child crosses behind parked cars
speeds: [30]
lead_in: 2.5
run_out: 1.5
bend_radius: 400
bend_start: 10
seeds: 1
cases:
  child:
    - {kind: pedestrian, size: [0.7, 0.3, 1.15], heading: 90, speed: 5, run_up: 4}
    - {kind: car, x: -12, y: -3.5, count: 2, spacing: 5, colour: [200, 200, 195]}
    - {kind: car, x: 40, y: 3.5, speed: 20, deceleration: 2, turn_radius: 15}
    - {kind: wall, x: 30, size: [4, 12, 1], lift: 4.5, slope: 2, solid: false, attached: false}
expect:
  no_brake: false
  no_contact_up_to: 20
  warning_lead: 0.0
  warn_by: 0.5
  warn_by_from: 20
  warn_within: 4.0
  brake_within: 3.0
  final_gap: [0.0, 9.0]
