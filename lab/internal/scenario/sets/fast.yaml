# Fibre. A machine that cannot emulate it runs these in virtual time.

gigabit-near: {rate: 1gbit, rtt: 10ms, size: [300kB, 2MB, 10MB], socket_buffers: stock}
gigabit-far: {like: gigabit-near, rtt: 40ms}
