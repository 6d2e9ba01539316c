title: Returns from the vehicle's own body
speeds: [50]
lead_in: 0
run_out: 2
cases:
  bonnet, mirrors and a bull bar:
    - {kind: wall, size: [1.4, 1.7, 0.9], x: -1.4, attached: true}
    - {kind: wall, size: [0.1, 2.2, 0.15], x: -1.7, lift: 0.95, attached: true}
    - {kind: wall, size: [0.05, 1.2, 0.9], x: 0.1, attached: true}  # beyond the rig's outline
seeds: 10
expect:
  no_brake: true
  no_warn: true
