# Cases in which a hunt has found harm. They stay after it is mended, so that it cannot return unseen.

glide-small-buffer: {rate: 2.59mbit, rtt: 45.1ms, buffer: 15kB, responses: 18.5kB}
glide-shrinks: {rate: 33mbit, rtt: 107ms, buffer: 2.83MB, responses: 83kB, reuse: on, pause: 271ms, repeat_rate: 5.29mbit, repeat_buffer: 51.1kB}
glide-shrinks-small-buffer: {rate: 5.23mbit, rtt: 22.1ms, buffer: 15kB, responses: [4kB, 34.7kB], repeat_rate: 3.06mbit, repeat_buffer: 15kB}
glide-slots: {rate: 10.3mbit, rtt: 18.5ms, buffer: 15kB, batch: 12.7ms, responses: [4kB, 68.8kB]}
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

then-bbr-19: {rate: 5.02mbit, rtt: 22ms, buffer: 98.6kB, responses: 152kB, flows: 3}
then-bbr-30:
  {rate: 8.7mbit, rtt: 20.4ms, buffer: 177kB, responses: [4kB, 148kB, rest 952ms, 268kB], policer: 280kB, fast_open: on, pause: 67ms, pooled: 1}
then-bbr-33: {rate: 3.25mbit, rtt: 101ms, buffer: 71.5kB, responses: 32.5kB, rivals: 1, rival_lead: 1s}
then-bbr-36: {rate: 66.2mbit, rtt: 78.2ms, buffer: 464kB, responses: 1.81MB, outage: 28.4ms at 376ms}
then-bbr-41: {rate: 18.1mbit, rtt: 17.2ms, buffer: 21.3kB, responses: [4kB, 104kB], chatter: 6}
then-bbr-50: {rate: 11.5mbit, rtt: 12.1ms, buffer: 106kB, responses: [248kB, rest 495ms, 340kB], wifi: 4.28ms}
then-bbr-68: {rate: 22.9mbit, rtt: 50.5ms, buffer: 227kB, responses: [4kB, 196kB, 1.73MB], rivals: 1, rival_lead: 1s}
then-bbr-74: {rate: 50.8mbit, rtt: 13.1ms, buffer: 27.5kB, responses: [37.4kB, 37.5kB], batch: 14.6ms, thin: on}
then-bbr-96:
  {rate: 28.9mbit, rtt: 35.8ms, buffer: 52.6kB, responses: [4kB, 44.9kB, 16.4kB, rest 309ms, 22.3kB], policer: 36.3kB, batch: 2.8ms}
then-bbr-118: {rate: 3.22mbit, rtt: 10.9ms, buffer: 15kB, responses: 16.6kB}
then-bbr-121: {rate: 4.72mbit, rtt: 33.4ms, buffer: 15kB, responses: 20kB}
then-bbr-135: {rate: 3.04mbit, rtt: 106ms, buffer: 79.1kB, responses: 342kB, flows: 5}
then-bbr-166:
  {rate: 65.9mbit, rtt: 27.3ms, buffer: 277kB, responses: [4kB, rest 50.1ms, 17.9kB, 22.6kB, rest 221ms, 82.7kB], read_rate: 38.6mbit, pause: 459ms, repeat_rate: 28.7mbit, repeat_buffer: 50.4kB, reuse: on}
then-bbr-178: {rate: 2.88mbit, rtt: 127ms, mtu: 1421, buffer: 79.4kB, responses: 21.2kB, cross: 1.21mbit, rivals: 1, rival_lead: 1s}
then-bbr-185: {rate: 9.01mbit, rtt: 23.1ms, buffer: 17.3kB, responses: 22.7kB}
then-bbr-215: {rate: 3.19mbit, rtt: 11ms, buffer: 15kB, responses: [4kB, rest 194ms, 55.7kB, 97.9kB], stretch: 22%}
then-bbr-222: {rate: 12.8mbit, rtt: 57.9ms, buffer: 30kB, responses: 89kB, swing: 7.82ms at 5.98Hz, chatter: 7}
then-bbr-224: {rate: 16.4mbit, rtt: 10.8ms, buffer: 19.3kB, responses: [4kB, rest 223ms, 237kB], wifi: 4.83ms}
then-bbr-237: {rate: 3.19mbit, rtt: 116ms, buffer: 16.5kB, responses: [4kB, rest 937ms, 62.2kB], shaper: 15.1kB}
then-bbr-241: {rate: 3.18mbit, rtt: 31.6ms, buffer: 15kB, responses: [77.4kB, 78.4kB, rest 282ms, 294kB], shaper: 91.5kB}
then-bbr-247: {rate: 5.56mbit, rtt: 133ms, buffer: 99.8kB, responses: 120kB, policer: 32.6kB}
then-bbr-267: {rate: 37.4mbit, rtt: 128ms, buffer: 323kB, responses: [4kB, rest 980ms, 510kB], policer: 48.9kB}
then-bbr-274: {rate: 97.8mbit, rtt: 6.77ms, buffer: 64.2kB, responses: 727kB, drop: 16, syn_proxy: on, trickle: 14 of 2.19kB every 23.4ms}
then-bbr-293: {rate: 5.97mbit, rtt: 7.46ms, buffer: 17kB, responses: 25.2kB, reorder: 13 by 3.45ms}
then-bbr-300: {rate: 2.57mbit, rtt: 190ms, mtu: 1353, buffer: 25.6kB, responses: [4kB, 22.1kB, rest 109ms, 29kB], stretch: 19%, flows: 2}
then-bbr-325: {rate: 2.06mbit, rtt: 35.4ms, buffer: 46.1kB, responses: [252kB, rest 852ms, 18.8kB], flows: 5, repeat: on}
then-bbr-326: {rate: 2.8mbit, rtt: 113ms, buffer: 302kB, responses: 126kB, policer: 34.2kB}
then-bbr-340: {rate: 20.3mbit, rtt: 106ms, buffer: 91.7kB, responses: 587kB}
then-bbr-347:
  {rate: 2.51mbit, rtt: 52.3ms, buffer: 15kB, responses: [4kB, 32.3kB, 117kB, 272kB], spike: 125ms for 36.1ms at 380ms, flow_window: 17.7kB for 70.4kB}
then-bbr-350: {rate: 87.9mbit, rtt: 62.3ms, buffer: 807kB, responses: 597kB, policer: 131kB}
then-bbr-353: {rate: 17.4mbit, rtt: 187ms, buffer: 791kB, responses: 420kB, rivals: 1, rival_lead: 1s}
then-bbr-368: {rate: 5.49mbit, rtt: 8.06ms, buffer: 42.5kB, responses: [4kB, rest 715ms, 265kB], data_batch: 1.08ms}
then-bbr-370: {rate: 4.49mbit, rtt: 84.8ms, mtu: 1477, buffer: 82.2kB, responses: 206kB, batch: 1.29ms, rivals: 1, rival_lead: 1s}
then-bbr-372: {rate: 5.91mbit, rtt: 24ms, buffer: 65.7kB, responses: 670kB}
then-bbr-373: {rate: 39.8mbit, rtt: 41.6ms, buffer: 835kB, responses: 1.01MB, policer: 351kB, swing: 40.8ms at 6.76Hz}
then-bbr-375: {rate: 63.9mbit, rtt: 12.2ms, buffer: 69.3kB, responses: 411kB, wifi: 4.53ms}
then-bbr-380: {rate: 16.5mbit, rtt: 7.36ms, buffer: 75.9kB, responses: 619kB}
then-bbr-396: {rate: 5.97mbit, rtt: 26ms, buffer: 15kB, responses: 269kB, wifi: 9.63ms, chatter: 8}
then-bbr-413: {rate: 30.2mbit, rtt: 8.07ms, buffer: 16.1kB, responses: 20kB, syn_proxy: on}
then-bbr-469: {rate: 5.7mbit, rtt: 20ms, buffer: 50.5kB, responses: 681kB}
then-bbr-487: {rate: 11.4mbit, rtt: 23.8ms, buffer: 16.6kB, responses: 1.42MB, syn_proxy: on}
then-bbr-493: {rate: 96.7mbit, rtt: 6.51ms, buffer: 300kB, responses: [90.7kB, rest 853ms, 1.74MB, 405kB]}

hystartpp-59: {rate: 14.1mbit, rtt: 30.7ms, buffer: 71.5kB, responses: 1.1MB, outage: 332ms at 101ms}
hystartpp-75: {rate: 60.1mbit, rtt: 100ms, buffer: 309kB, responses: 278kB, mark: 13, batch: 4.47ms, thin: on, write_rate: 24.4mbit}
hystartpp-89: {rate: 91.1mbit, rtt: 33.9ms, buffer: 461kB, responses: 1.29MB, send_buffer: 28.6kB for 1.29MB}
search-59: {rate: 14.1mbit, rtt: 30.7ms, buffer: 71.5kB, responses: 551kB, outage: 332ms at 101ms}
search-75: {rate: 60.1mbit, rtt: 100ms, buffer: 309kB, responses: 69.5kB, mark: 13, batch: 4.47ms, thin: on}
search-89: {rate: 91.1mbit, rtt: 33.9ms, buffer: 461kB, responses: 644kB, send_buffer: 28.6kB for 1.29MB}
rapidstart-59: {rate: 14.1mbit, rtt: 30.7ms, buffer: 71.5kB, responses: 551kB, outage: 332ms at 101ms}
rapidstart-75:
  {rate: 60.1mbit, rtt: 100ms, buffer: 309kB, responses: [1.11MB, 655kB], mark: 13, batch: 4.47ms, thin: on, write_rate: 24.4mbit}
rapidstart-90: {rate: 19.9mbit, rtt: 9.25ms, buffer: 15kB, responses: 1.06MB, policer: 25.6kB}
