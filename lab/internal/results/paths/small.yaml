# Small responses on a clean path.

cold: {rate: 50mbit, rtt: 40ms, socket_buffers: stock, size: [1kB, 10kB, 30kB, 100kB, 300kB]}
back to back: {like: cold, requests: 10, pause: 0ms}
after pauses: {like: cold, requests: 3, pause: [400ms, 1s]}
