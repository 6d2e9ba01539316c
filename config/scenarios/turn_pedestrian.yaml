title: A pedestrian crosses the road that the vehicle turns into (CPTA)
speeds: [10, 15, 20]
bend_radius: 11.75
bend_start: -14
bend_easing: 6
roadside: true
lead_in: 5
cases:
  towards the vehicle's first direction: [{kind: pedestrian, heading: -68, speed: 5, straight: true}]
  against it: [{kind: pedestrian, heading: 112, speed: 5, straight: true}]
