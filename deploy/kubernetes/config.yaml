# A guarded trial of glide, on 5 % of the connections that a node and its new pods accept.
# If your nodes run BBR, write bbr for each cubic.
congestion_controls:
  - {algorithm: glide, parameters: {avoidance: cubic}}
policy:
  rules:
    - {name: trial, match: {direction: accepted, loopback: false}, split: {glide: 5, cubic: 95}, guard: on}
    - {use: cubic}
default: auto
