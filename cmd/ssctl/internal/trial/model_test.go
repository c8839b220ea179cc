package trial

import (
	"math"
	"math/rand/v2"
	"slices"

	"ssctl/bpf"
	"ssctl/loader"
)

// visit is what a client and an application do on one connection, whichever arm carries it.
type visit struct {
	rtt, bytesPerSecond float64
	writes              []write
	// stall is added to the first response, as by a timeout, and resent is the share that is sent again.
	stall, resent float64
}

type write struct{ at, bytes float64 }

const initialWindow = 14_480

func pareto(r *rand.Rand, shape float64) float64 { return math.Pow(1-r.Float64(), -1/shape) }

func logNormal(r *rand.Rand, median, deviation float64) float64 {
	return median * math.Exp(deviation*r.NormFloat64())
}

// webVisit has the medians of measured traffic: 34 ms, 28 Mbit/s and responses of 15 kB, a tenth of
// them above 190 kB. The numbers of responses, the stalls and the losses have no finite variance.
func webVisit(r *rand.Rand) visit {
	v := visit{rtt: logNormal(r, 0.034, 0.9), bytesPerSecond: logNormal(r, 3.5e6, 1)}
	for i := range int(min(pareto(r, 1.1), 200)) {
		v.writes = append(v.writes, write{float64(i) * 1e4, min(logNormal(r, 15e3, 2)+100, 1e9)})
	}
	if r.Float64() < 0.02 {
		v.stall = min(0.2*pareto(r, 1.1), 900)
	}
	if r.Float64() < 0.1 {
		v.resent = min(0.005*pareto(r, 1.1), 5)
	}
	return v
}

// streamedVisit has a page, and then an application that writes pieces at about the pace of the path.
// They run together into one response wherever the connection cannot keep up.
func streamedVisit(r *rand.Rand) visit {
	v := webVisit(r)
	v.writes = []write{{-1e4, 16e3}}
	piece := logNormal(r, 70e3, 0.3)
	gap := logNormal(r, 0.85*v.timeFor(piece), 0.2)
	for i := range int(min(4*pareto(r, 1.3), 100)) {
		v.writes = append(v.writes, write{float64(i) * gap, piece})
	}
	return v
}

func (v visit) timeFor(bytes float64) float64 {
	return v.rtt*math.Ceil(math.Log2(bytes/initialWindow+1)) + bytes/v.bytesPerSecond
}

// sender is an arm: by how much it multiplies a visit's times and losses.
type sender func(visit) (time, loss float64)

func scaled(time, loss float64) sender { return func(visit) (float64, float64) { return time, loss } }

type response struct{ seconds, bytes float64 }

// responses sends each write when the one before it has been acknowledged, or else at once.
func (v visit) responses(factor float64) (all []response) {
	idleAt := math.Inf(-1)
	for i, w := range v.writes {
		took := factor * v.timeFor(w.bytes)
		if i == 0 {
			took += factor * v.stall
		}
		if w.at >= idleAt {
			all, idleAt = append(all, response{}), w.at
		}
		last := &all[len(all)-1]
		last.seconds, last.bytes, idleAt = last.seconds+took, last.bytes+w.bytes, idleAt+took
	}
	return all
}

func class(value float64, bounds ...float64) int {
	i, _ := slices.BinarySearch(bounds, value)
	return i
}

func (v visit) enter(cell *bpf.Cell, sum response, parts, resent float64) {
	log := func(value float64) int64 { return int64(bpf.LogScale * math.Log2(value)) }
	time, loss := log(sum.seconds*1e6/parts)-log(v.rtt*1e6), int64(bpf.LossScale*resent/(1+resent))
	*cell = bpf.Cell{
		Connections: cell.Connections + 1, RTT: cell.RTT + log(v.rtt*1e6), Time: cell.Time + time, TimeSquares: cell.TimeSquares + time*time,
		Size: cell.Size + log(sum.bytes/parts), Lossy: cell.Lossy + min(loss, 1), Loss: cell.Loss + loss, LossSquares: cell.LossSquares + loss*loss,
	}
}

// count keeps the sums that the kernel would.
func (v visit) count(arm *loader.Arm, s sender) {
	time, loss := s(v)
	t, band := arm.Timings, class(v.rtt, 0.01, 0.03, 0.1, 0.3)
	arm.Handed++
	t.Connections++
	var whole response
	var bySize [len(t.Responses)]response
	var parts [len(t.Responses)]float64
	for _, r := range v.responses(time) {
		size := class(r.bytes, initialWindow, 1e5, 1e6)
		t.Responses[size].Count++
		parts[size]++
		bySize[size] = response{bySize[size].seconds + r.seconds, bySize[size].bytes + r.bytes}
		whole = response{whole.seconds + r.seconds, whole.bytes + r.bytes}
	}
	size := class(whole.bytes, initialWindow, 1<<15, 1<<16, 1<<17, 1<<18, 1<<19, 1<<20, 1<<21, 1<<22, 1<<23, 1<<24)
	v.enter(&t.ByConnection[band][size], whole, 1, v.resent*loss)
	for size, sum := range bySize {
		if parts[size] > 0 {
			v.enter(&t.ByResponse[band][size], sum, parts[size], v.resent*loss)
		}
	}
}

// simulation is a trial of the arm "new" against "old".
type simulation struct {
	random  *rand.Rand
	draw    func(*rand.Rand) visit
	share   float64
	senders [2]sender
	rule    loader.PolicyRule
}

func simulate(seed uint64, draw func(*rand.Rand) visit, share float64, tried, baseline sender) *simulation {
	s := &simulation{random: rand.New(rand.NewPCG(seed, 15)), draw: draw, share: share, senders: [2]sender{tried, baseline}}
	s.rule = split(
		loader.Arm{Target: bpf.Target{Name: "new", Weight: uint32(100 * share)}, ID: s.random.Uint32(), Timings: new(bpf.Timings)},
		loader.Arm{Target: bpf.Target{Name: "old", Weight: uint32(100 - 100*share)}, ID: s.random.Uint32(), Timings: new(bpf.Timings)})
	s.rule.Guard = new(bpf.DefaultGuard())
	return s
}

func (s *simulation) add(connections int) {
	for range connections {
		arm := 1
		if s.random.Float64() < s.share {
			arm = 0
		}
		s.draw(s.random).count(&s.rule.Arms[arm], s.senders[arm])
	}
}

// run adds so many connections, and looks at the result.
func (s *simulation) run(connections int) Report {
	s.add(connections)
	return analyse(s.rule, usual)
}

func (s *simulation) breaches() []Breach {
	return Breaches([]loader.Policy{{Timed: true, Rules: []loader.PolicyRule{s.rule}}})
}
