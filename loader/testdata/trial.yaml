congestion_controls:
  - {name: NAME, algorithm: classic}
  - {name: NAME_a, algorithm: hystartpp, parameters: {css_rounds: 3}}
policy:
  name: NAME_p
  rules:
    - {split: {NAME: 1, NAME_a: 1}}
default: NAME_p
