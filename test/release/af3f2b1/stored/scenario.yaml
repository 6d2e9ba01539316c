title: A child crosses while a car cuts in
speeds: [30]
lead_in: 2.5
run_out: 1.5
bend_radius: 400
bend_start: 10
bend_easing: 8
seeds: 2
rate: 8
delay: 0.05
stagger: true
roadside: true
faults: ego:gyro_offset=0.1@15-999
ideal: true
lidar: "32"
field_of_view: 180
dual_return: true
intensity: false
cases:
  child:
    - {kind: pedestrian, size: [0.7, 0.3, 1.15], heading: 90, speed: 5, run_up: 4}
    - {kind: car, x: -12, y: -3.5, count: 2, spacing: 5, colour: [200, 200, 195], straight: true}
    - {kind: car, x: 40, y: 3.5, speed: 20, deceleration: 2, turn_radius: 15}
    - {kind: car, x: 25, speed: 35, shift: -3.5, shift_from: -1, shift_time: 2}
    - {kind: wall, x: 30, size: [4, 12, 1], lift: 4.5, slope: 2, solid: false}
    - {kind: wall, x: -1, y: 1, size: [0.1, 0.2, 0.2], lift: 1, solid: false, attached: true}
expect:
  no_brake: false
  no_warn: false
  brake_first: true
  no_contact_up_to: 20
  warning_lead: 0.0
  warn_by: 0.5
  warn_by_from: 20
  warn_within: 4.0
  brake_within: 3.0
  final_gap: [0.0, 9.0]
