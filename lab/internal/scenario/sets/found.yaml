# Cases in which a hunt has found harm. They stay after it is mended, so that it cannot return unseen.

glide-small-buffer: {rate: 2.59mbit, rtt: 45.1ms, buffer: 15kB, responses: 18.5kB}
glide-shrinks: {rate: 33mbit, rtt: 107ms, buffer: 2.83MB, responses: 83kB, reuse: on, pause: 271ms, repeat_rate: 5.29mbit, repeat_buffer: 51.1kB}
glide-shrinks-small-buffer: {rate: 5.23mbit, rtt: 22.1ms, buffer: 15kB, responses: [4kB, 34.7kB], repeat_rate: 3.06mbit, repeat_buffer: 15kB}
glide-rises: {rate: 3.13mbit, rate_step: 6.76mbit at 861ms, rtt: 142ms, buffer: 340kB, responses: [302kB, rest 113ms, 122kB]}
glide-outage: {rate: 9.59mbit, rtt: 143ms, buffer: 784kB, outage: 77.8ms at 419ms, responses: [4kB, 244kB]}
glide-lossy-outage: {rate: 125mbit, rtt: 7.59ms, buffer: 85.3kB, loss: 0.186%, outage: 22.3ms at 26.1ms, responses: 579kB}
glide-shaper-ecn: {rate: 21.5mbit, rtt: 86.9ms, buffer: 152kB, shaper: 114kB, ecn: 47%, responses: 1.14MB}
