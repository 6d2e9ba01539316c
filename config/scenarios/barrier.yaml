title: A barrier at an angle across the lane
speeds: [30, 40, 50]
lead_in: 3.5
cases:
  20°: [{kind: wall, size: [14, 0.2, 1.0], heading: 20, x: -4, colour: [200, 90, 40]}]
  30°: [{kind: wall, size: [10, 0.2, 1.0], heading: -30, x: -3, colour: [200, 90, 40]}]
  45°: [{kind: wall, size: [7, 0.2, 1.0], heading: 45, x: -1.5, colour: [200, 90, 40]}]
