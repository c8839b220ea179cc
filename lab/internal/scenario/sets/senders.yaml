# Senders that are not bulk.

trickle-2MB: {rate: 200mbit, rtt: 30ms, noise: 2ms, trickle: 50 of 1400B every 2ms, responses: 2MB}
no-trickle-2MB: {rate: 200mbit, rtt: 30ms, noise: 2ms, responses: 2MB}
trickle-1MB: {rate: 100mbit, rtt: 50ms, trickle: 100 of 3kB every 10ms, responses: 1MB}
trickle-rest: {rate: 200mbit, rtt: 30ms, noise: 4ms, trickle: 250 of 1400B every 2ms then 50ms, responses: 1MB}
trickle-late-packet: {rate: 17mbit, rtt: 19ms, buffer: 1.15bdp, reorder: 33 by 9.5ms, trickle: 55 of 4kB every 6ms, responses: 67kB}
trickle-thin-acks: {rate: 7mbit, rtt: 8ms, buffer: 4bdp, batch: 9ms, thin: on, trickle: 22 of 1400B every 14ms, responses: 62kB}
trickle-slow-link: {rate: 3.7mbit, rtt: 124ms, buffer: 0.5bdp, data_batch: 6ms, trickle: 55 of 4kB every 27ms, responses: 150kB}
paced-stream: {rate: 50mbit, rtt: 40ms, write_rate: 20mbit, responses: 2MB}
small-writes: {rate: 100mbit, rtt: 50ms, notsent_lowat: 4kB, responses: 2MB}
late-send-buffer: {rate: 100mbit, rtt: 50ms, send_buffer: 64kB for 1MB, responses: 5MB}
late-flow-window: {rate: 100mbit, rtt: 76ms, flow_window: 64kB for 400kB, responses: 4MB}
fast-open: {rate: 50mbit, rtt: 100ms, fast_open: on, responses: 25kB}
no-fast-open: {rate: 50mbit, rtt: 100ms, responses: 25kB}
pooled-300kB: {rate: 100mbit, rtt: 120ms, pooled: 3, pause: 1s, responses: 300kB}
pooled-2MB: {rate: 50mbit, rtt: 200ms, buffer: 0.5bdp, pooled: 3, pause: 2s, responses: 2MB}
