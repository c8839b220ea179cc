# Tries glide on 5 % of the connections to this host's port 443, against the kernel's CUBIC.
# "ssctl compare" shows the result, and the guard withdraws glide if it does harm.

congestion_controls:
  - {algorithm: glide} # if you run BBR, add "parameters: {avoidance: bbr}", and write bbr for cubic below

policy:
  name: auto
  rules: # the first match wins
    - {match: {local_port: 443}, split: {glide: 5, cubic: 95}, guard: on}
    - {use: cubic}

default: auto
