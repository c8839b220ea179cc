# Policers, a SYN proxy, and a path that shrinks while the connection is idle.

policer-100mbit: {rate: 100mbit, rtt: 10ms, policer: 30kB, responses: 2MB}
policer-100kB: {rate: 20mbit, rtt: 40ms, policer: 16kB, responses: 100kB}
policer-300kB: {rate: 20mbit, rtt: 80ms, policer: 20kB, responses: 300kB}
policer-shared: {rate: 20mbit, rtt: 30ms, policer: 50kB, cross: 8mbit, responses: [4kB, 80kB, rest 400ms, 40kB]}
policer-5mbit: {rate: 5mbit, rtt: 40ms, policer: 30kB, responses: [70kB, 150kB]}
policer-7mbit: {like: policer-5mbit, rate: 7mbit, rtt: 80ms}
policer-10mbit: {like: policer-5mbit, rate: 10mbit}
syn-proxy: {rate: 50mbit, rtt: 80ms, syn_proxy: on, responses: 12MB}
shrinks-in-pause: {rate: 100mbit, rtt: 40ms, responses: 600kB, reuse: on, pause: 1s, repeat_rate: 5mbit, repeat_buffer: 2bdp}
shrinks-between-connections: {rate: 100mbit, rtt: 40ms, responses: 600kB, repeat_rate: 5mbit, repeat_buffer: 2bdp}
