title: A slower car cuts in
speeds: [40, 50, 60, 70]
run_out: 5
cases:
  from the left: [{kind: car, speed: 25, shift: -3.5, shift_from: -3}]
  from the right: [{kind: car, speed: 25, shift: 3.5, shift_from: -3, colour: [160, 40, 40]}]
