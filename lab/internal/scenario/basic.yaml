# The paths of the sets quick, core and hard.

clean: {rate: 100mbit, rtt: 50ms, buffer: 1bdp, size: 4MB}
shallow: {like: clean, buffer: 0.25bdp}
deep: {rate: 20mbit, rtt: 40ms, buffer: 8bdp, size: 3MB}
leo: {rate: 150mbit, rtt: 30ms, buffer: 2bdp, size: 5MB, swing: 12ms at 10Hz, noise: 3ms}
lte: {rate: 40mbit, rtt: 60ms, buffer: 4bdp, size: 3MB, swing: 25ms at 6Hz, batch: 5ms}
wifi: {rate: 200mbit, rtt: 20ms, buffer: 2bdp, size: 5MB, batch: 8ms}
spike: {rate: 200mbit, rtt: 80ms, buffer: 1bdp, size: 12MB, spike: 30ms for 160ms at 300ms}
geo: {rate: 50mbit, rtt: 600ms, buffer: 2bdp, size: 20MB, swing: 120ms at 0.5Hz}

rival: {rate: 50mbit, rtt: 40ms, buffer: 1bdp, size: 3MB, rivals: 1, rival_lead: 2s}
policer: {rate: 20mbit, rtt: 40ms, size: 3MB, policer: 300kB}
ecn: {like: clean, ecn: 20%}
lossy: {like: clean, loss: 0.1%}
reorder: {like: clean, reorder: 60 by 25ms}
chatter: {like: clean, chatter: 20}
thin-acks: {like: clean, batch: 10ms, thin: on}

datacentre: {rate: 500mbit, rtt: 1ms, buffer: 4bdp, size: 2MB}
