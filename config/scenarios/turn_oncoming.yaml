title: An oncoming car while the vehicle turns across its lane (CCFtap)
speeds: [10, 15, 20]
bend_radius: 11.75
bend_start: -9.3  # so that the vehicle has turned by 45° in the middle of that lane
bend_easing: 6
roadside: true
lead_in: 4
cases:
  at 30 km/h: [{kind: car, heading: 135, speed: 30, x: -0.6, y: -1.0, straight: true}]
  at 45 km/h: [{kind: car, heading: 135, speed: 45, x: -0.6, y: -1.0, straight: true}]
expect:  # any faster, and the turn shows only a second before the two meet
  brake_first: true
  no_contact_up_to: 15
