title: A stopped car in a bend of 200 m radius
speeds: [20, 40, 60, 80]
bend_radius: 200
run_out: 2
cases:
  mid-lane: [{kind: car}]
