# Responses on one connection that pauses between them.

6 × 60 kB: {rate: 50mbit, rtt: 40ms, socket_buffers: stock, size: 60kB, requests: 6, pause: 600ms}
6 × 300 kB: {like: 6 × 60 kB, size: 300kB}
5 × 1 MB: {like: 6 × 60 kB, size: 1MB, requests: 5, pause: 1s}
5 × 1 MB, shallow: {like: 5 × 1 MB, buffer: 0.25bdp}
