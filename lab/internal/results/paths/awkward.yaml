# Events that mislead a start-up.

slow handshake: {rate: 50mbit, rtt: 20ms, buffer: 4bdp, size: 100kB, spike: 800ms for 15ms at 0ms}
stall: {rate: 50mbit, rtt: 40ms, size: 4MB, spike: 150ms for 45ms at 90ms}
overshoot: {rate: 30mbit, rtt: 150ms, size: 12MB}
faster after 1 s: {rate: 10mbit, rtt: 80ms, buffer: 500kB, size: 10MB, rate_step: 50mbit at 1s}
faster after 0.5 s: {like: faster after 1 s, rate_step: 50mbit at 0.5s}
faster after 2.5 s: {like: faster after 1 s, rate_step: 50mbit at 2.5s}
