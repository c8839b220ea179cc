# The single flows of C4's test suite, by Christian Huitema and others (private-octopus/c4, MIT), with its time
# limits. Those were set for QUIC in a simulator, and differ a little between the suite's versions.

c4-alone: {rate: 20mbit, rtt: 80ms, responses: 10MB, time_limit: 5s}
c4-alone-200: {rate: 200mbit, rtt: 40ms, responses: 20MB, time_limit: 1.3s}
c4-low-and-up: {rate: 5mbit, rate_step: 10mbit at 2.5s, rtt: 100ms, buffer: 100kB, responses: 7MB, time_limit: 7.9s}
c4-dip: {rate: 10mbit, rate_step: [5mbit at 1.5s, 10mbit at 3.5s], rtt: 100ms, buffer: 100kB, responses: 7MB, time_limit: 8.1s}
c4-black-hole: {rate: 25mbit, rate_step: [0mbit at 2s, 25mbit at 4s], rtt: 70ms, buffer: 250kB, responses: 10MB, time_limit: 6.1s}
c4-wifi: {rate: 10mbit, rtt: 2ms, buffer: 312kB, wifi: 7ms, responses: 4MB, time_limit: 4.3s}
c4-fade:
  {rate: 20mbit, rate_step: [18mbit at 1s, 20mbit at 3s], wifi: [1ms, 12ms at 1s, 1ms at 3s], rtt: 80ms, responses: 10MB, time_limit: 6.2s}
c4-suspensions:
  rate: 20mbit
  rate_step: [0mbit at 1.8s, 20mbit at 2s, 0mbit at 3.8s, 20mbit at 4s, 0mbit at 5.8s, 20mbit at 6s]
  rtt: 10ms
  buffer: 50kB
  responses: 10MB
  time_limit: 5.4s
