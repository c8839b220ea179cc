# Jitter, outages, and packets that are lost or late for no fault of the sender's.

heavy-jitter: {rate: 50mbit, rtt: 10ms, buffer: 20bdp, noise: 30ms, responses: 5MB}
swing-late-packet: {rate: 211mbit, rtt: 7ms, buffer: 2bdp, swing: 3ms at 40Hz, reorder: 14 by 3.5ms, responses: [4kB, 22kB, rest 770ms, 119kB]}
short-outage: {rate: 50mbit, rtt: 40ms, outage: 300ms at 150ms, responses: 2MB}
lost-5th: {rate: 100mbit, rtt: 100ms, size: 2MB, socket_buffers: stock, drop: 5}
lost-25th: {like: lost-5th, drop: 25}
late-5th: {rate: 100mbit, rtt: 100ms, size: 2MB, socket_buffers: stock, reorder: 5 by 50ms}
random-loss-3MB: {rate: 100mbit, rtt: 150ms, size: 3MB, socket_buffers: stock, loss: 0.3%}
random-loss-1MB: {like: random-loss-3MB, size: 1MB}
