# Long transfers on which BBR does better than CUBIC.

0.1 % loss: {like: clean, size: 20MB, loss: 0.1%}
1 % loss: {like: clean, size: 20MB, loss: 1%}
2 % loss: {like: clean, size: 20MB, loss: 2%}
a tenth of a BDP of buffer: {like: clean, size: 20MB, buffer: 0.1bdp}
from 20 to 100 Mbit/s: {like: clean, size: 20MB, rate: 20mbit, buffer: 625kB, rate_step: 100mbit at 400ms}
from 100 to 40 Mbit/s: {like: clean, size: 20MB, rate_step: 40mbit at 800ms}
