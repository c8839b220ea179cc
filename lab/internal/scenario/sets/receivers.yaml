# Receivers that are not Linux, or that read slowly, and paths that thin their ACKs.

stretched-acks: {rate: 100mbit, rtt: 50ms, stretch: 25%, responses: 2MB}
small-first-window: {rate: 50mbit, rtt: 40ms, first_window: 8kB, responses: 300kB}
slow-reader: {rate: 100mbit, rtt: 30ms, read_rate: 20mbit, responses: 2MB}
closed-window: {rate: 100mbit, rtt: 30ms, read_stall: 500ms after 100kB, responses: 4MB}
thin-shallow: {rate: 20mbit, rtt: 50ms, buffer: 0.35bdp, batch: 10ms, thin: on, responses: [4kB, 90kB, 30kB]}
thin-late-packet: {rate: 12mbit, rtt: 56ms, buffer: 0.43bdp, batch: 2ms, thin: on, reorder: 67 by 28ms, responses: [4kB, 57kB, 260kB]}
