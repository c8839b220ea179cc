# Cases in which a hunt has found harm. They stay after it is mended, so that it cannot return unseen.

glide-small-buffer: {rate: 2.59mbit, rtt: 45.1ms, buffer: 15kB, responses: 18.5kB}
glide-shrinks: {rate: 33mbit, rtt: 107ms, buffer: 2.83MB, responses: 83kB, reuse: on, pause: 271ms, repeat_rate: 5.29mbit, repeat_buffer: 51.1kB}
