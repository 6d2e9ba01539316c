title: A car comes head on in the vehicle's lane
speeds: [30, 50, 70]
roadside: true
lead_in: 3
run_out: 6
cases:  # it does not brake, so braking can only soften the impact
  100% overlap: [{kind: car, heading: 180, speed: 50}]
  50% overlap: [{kind: car, heading: 180, speed: 50, y: 0.855, colour: [160, 40, 40]}]
expect:
  brake_first: true
  no_contact_up_to: 0
