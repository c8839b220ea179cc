# Random loss ends slow start at any window, which makes a verdict hard.

random loss: {rate: 100mbit, rtt: 50ms, size: 2MB, loss: [0.1%, 0.5%]}
