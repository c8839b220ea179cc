# Tries HyStart++ on 5 % of the connections to this host's port 443. The control, hystart, does
# what the kernel's CUBIC does and is counted in the same way. "ssctl compare" shows the result.

congestion_controls:
  - {algorithm: hystartpp}
  - {algorithm: hystart}

policy:
  name: auto
  rules: # the first match wins
    - {match: {local_port: 443}, split: {hystartpp: 5, hystart: 95}}
    - {use: cubic}

default: auto
