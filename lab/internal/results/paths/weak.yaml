# Paths on which a large first window, or a remembered one, does harm.

1.5 Mbit/s with 15 packets of buffer: {rate: 1.5mbit, rtt: 60ms, buffer: 15packets, traffic: responses.csv, visits: 5}
4 Mbit/s with 20 packets of buffer: {rate: 4mbit, rtt: 100ms, buffer: 20packets, traffic: responses.csv, visits: 5}
8 Mbit/s with 10 packets of buffer: {rate: 8mbit, rtt: 25ms, buffer: 10packets, traffic: responses.csv, visits: 5}

policed to 5 Mbit/s with a 30 kB bucket: {rate: 5mbit, rtt: 40ms, policer: 30kB, traffic: responses.csv, visits: 5}
policed to 10 Mbit/s with a 30 kB bucket: {rate: 10mbit, rtt: 40ms, policer: 30kB, traffic: responses.csv, visits: 5}
policed to 20 Mbit/s with a 300 kB bucket: {rate: 20mbit, rtt: 40ms, policer: 300kB, traffic: responses.csv, visits: 5}
shaped to 10 Mbit/s with a 300 kB bucket: {rate: 10mbit, rtt: 40ms, shaper: 300kB, traffic: responses.csv, visits: 5}
shaped likewise, one transfer of 3 MB: {rate: 10mbit, rtt: 40ms, shaper: 300kB, size: 3MB, socket_buffers: stock}

falls from 100 to 5 Mbit/s between two connections:
  {rate: 100mbit, rtt: 40ms, size: 600kB, socket_buffers: stock, repeat_rate: 5mbit, repeat_buffer: 2bdp}
falls likewise between two responses:
  {like: falls from 100 to 5 Mbit/s between two connections, reuse: on, pause: 1s}
