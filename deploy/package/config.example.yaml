# Tries HyStart++ on 5 % of the connections to this host's port 443, against the kernel's CUBIC.
# "ssctl compare" shows the result, and the guard withdraws HyStart++ if it does harm.

congestion_controls:
  - {algorithm: hystartpp}

policy:
  name: auto
  rules: # the first match wins
    - {match: {local_port: 443}, split: {hystartpp: 5, cubic: 95}, guard: on}
    - {use: cubic}

default: auto
