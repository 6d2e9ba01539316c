title: The car ahead pulls out and reveals a stopped one
speeds: [50, 55, 60]
lead_in: 4
run_out: 2
cases:
  to the left:
    - {kind: car, colour: [160, 40, 40]}
    - {kind: car, speed: 55, x: 16, y: 3.5, shift: 3.5, shift_from: -3.2}
