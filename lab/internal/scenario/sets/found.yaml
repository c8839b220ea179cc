# Cases in which a hunt has found harm. They stay after it is mended, so that it cannot return unseen.

glide-small-buffer: {rate: 2.59mbit, rtt: 45.1ms, buffer: 15kB, responses: 18.5kB}
glide-shrinks: {rate: 33mbit, rtt: 107ms, buffer: 2.83MB, responses: 83kB, reuse: on, pause: 271ms, repeat_rate: 5.29mbit, repeat_buffer: 51.1kB}
glide-shrinks-small-buffer: {rate: 5.23mbit, rtt: 22.1ms, buffer: 15kB, responses: [4kB, 34.7kB], repeat_rate: 3.06mbit, repeat_buffer: 15kB}
glide-rises: {rate: 3.13mbit, rate_step: 6.76mbit at 861ms, rtt: 142ms, buffer: 340kB, responses: [302kB, rest 113ms, 122kB]}
glide-outage: {rate: 9.59mbit, rtt: 143ms, buffer: 784kB, outage: 77.8ms at 419ms, responses: [4kB, 244kB]}
glide-lossy-outage: {rate: 125mbit, rtt: 7.59ms, buffer: 85.3kB, loss: 0.186%, outage: 22.3ms at 26.1ms, responses: 579kB}
glide-shaper-ecn: {rate: 21.5mbit, rtt: 86.9ms, buffer: 152kB, shaper: 114kB, ecn: 47%, responses: 1.14MB}

# These bear the number that they were drawn with.
glide-78: {rate: 3.53mbit, rtt: 9.13ms, buffer: 18.3kB, responses: [92.2kB, 20.6kB], policer: 66.3kB, stretch: 23%}
glide-90: {rate: 19.9mbit, rtt: 9.25ms, buffer: 15kB, responses: 265kB, policer: 25.6kB}
glide-118: {rate: 3.22mbit, rtt: 10.9ms, buffer: 15kB, responses: 16.6kB}
glide-138:
  {rate: 188mbit, rtt: 6.29ms, buffer: 256kB, responses: 87.8kB, pause: 957ms, repeat_rate: 53.2mbit, repeat_buffer: 22.6kB, reuse: on}
glide-143:
  {rate: 76mbit, rtt: 45.3ms, buffer: 514kB, responses: [21.2kB, rest 752ms, 281kB], read_rate: 56.9mbit, pause: 640ms, repeat_rate: 25.1mbit, repeat_buffer: 112kB, reuse: on}
glide-254:
  {rate: 13.2mbit, rtt: 17ms, buffer: 24.9kB, responses: [4kB, rest 506ms, 89.8kB, 25.9kB, rest 983ms, 114kB], spike: 34.9ms for 22.7ms at 110ms}
glide-324: {rate: 3.24mbit, rtt: 31.4ms, buffer: 15kB, responses: [4kB, 132kB], outage: 259ms at 141ms}
glide-326: {rate: 2.8mbit, rtt: 113ms, buffer: 302kB, responses: 126kB, policer: 34.2kB, mark: 23}
glide-337:
  {rate: 192mbit, rtt: 39.8ms, buffer: 295kB, responses: 534kB, data_batch: 1.35ms, pause: 584ms, repeat_rate: 65.6mbit, repeat_buffer: 183kB, reuse: on}
glide-370: {rate: 4.49mbit, rtt: 84.8ms, buffer: 82.2kB, responses: 206kB, rivals: 1, rival_lead: 1s}
glide-373: {rate: 39.8mbit, rtt: 41.6ms, buffer: 835kB, responses: [332kB, rest 861ms, 1.01MB], policer: 351kB}
glide-413: {rate: 30.2mbit, rtt: 8.07ms, buffer: 16.1kB, responses: 20kB}
glide-477: {rate: 2.13mbit, rtt: 38.4ms, buffer: 15kB, responses: [22.6kB, rest 123ms, 67.8kB, 109kB], shaper: 160kB, repeat: on}
