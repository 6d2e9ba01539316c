title: A steel plate on the road
speeds: [80]
lead_in: 2.5
run_out: 0.2
cases:
  8 by 12 ft: [{kind: wall, size: [3.66, 2.44, 0.025], colour: [120, 110, 100], solid: false}]
seeds: 10
expect:
  no_brake: true
  no_warn: true
