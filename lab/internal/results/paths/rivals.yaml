# A transfer beside a flow that is already running.

cubic, drop-tail: {like: rival}
reno, drop-tail: {like: rival, rival_cc: reno}
bbr, drop-tail: {like: rival, rival_cc: bbr}
cubic, CoDel: {like: rival, buffer: 4bdp, codel: 5ms}
reno, CoDel: {like: "cubic, CoDel", rival_cc: reno}
bbr, CoDel: {like: "cubic, CoDel", rival_cc: bbr}
