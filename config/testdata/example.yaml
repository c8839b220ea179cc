congestion_controls:
  - {name: edge, algorithm: rapidstart, parameters: {exit: hystartpp}}
  - {name: calm, algorithm: hystartpp, parameters: {css_rounds: 4}}
  - {algorithm: search}
  - {algorithm: hystart}
policy:
  name: auto
  rules:                                  # the first match wins
    - {match: {min_rtt: 300ms}, use: search}
    - {match: {local_port: 443}, split: {edge: 5, hystart: 95}}
    - {match: {destination: 192.0.2.0/24}, use: bbr}
    - {use: calm}
default: auto                             # optional
