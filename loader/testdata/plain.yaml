congestion_controls:
  - {name: NAME, algorithm: classic, parameters: {max_jump: 50}}
  - {name: NAME_a, algorithm: hystart}
default: NAME
