title: Oncoming traffic in a narrow street
speeds: [30]
roadside: true
lead_in: 4
run_out: 0.8
cases:
  passing at 0.7 m: [{kind: car, heading: 180, speed: 30, y: 2.47}]
  it pulls back in after a parked car:
    - {kind: car, heading: 180, speed: 30, y: 2.6, shift: 1.8, shift_from: -2.8, shift_time: 2}
    - {kind: car, x: 25, y: 3.4, colour: [200, 200, 195]}
seeds: 5
expect:
  no_brake: true
  no_warn: true
