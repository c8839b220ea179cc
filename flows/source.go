package flows

import (
	"cmp"
	"math"
	"time"

	"golang.org/x/sys/unix"

	"ssctl/bpf"
	"ssctl/internal/linux/structops"
	"ssctl/internal/text/invalid"
	"ssctl/loader"
)

// source reads the sockets of one loaded congestion control.
type source struct {
	*loader.Registration
	storages []storage
}

// storage is that of one build.
type storage struct {
	loader.Storage
	id uint32
}

func newSource(r *loader.Registration) (*source, error) {
	if r.Algorithm == bpf.PolicyKind {
		return nil, invalid.Errorf("%s only hands flows to other congestion controls; ask for those", r.Name)
	}
	all, err := r.Storages()
	src := &source{Registration: r}
	for _, one := range all {
		id, idErr := structops.ID(one.Map)
		src.storages, err = append(src.storages, storage{one, uint32(id)}), cmp.Or(err, idErr)
	}
	return src, err
}

func (src *source) mapFDs() (fds []int) {
	for _, storage := range src.storages {
		fds = append(fds, storage.Map.FD())
	}
	return fds
}

// describeDumped describes a socket of a dump.
func (src *source) describeDumped(s *socket) (Flow, error) {
	info := s.tcpInfo()
	info.State = s.state
	flow, err := src.describe(&info, func(in storage) ([]byte, error) { return s.storage(in.id), nil })
	flow.Local, flow.Remote = s.endpoints()
	return flow, err
}

// describe takes a function that returns the socket's value in a storage, or nil.
func (src *source) describe(info *unix.TCPInfo, valueIn func(storage) ([]byte, error)) (flow Flow, err error) {
	for _, storage := range src.storages {
		value, err := valueIn(storage)
		if value != nil {
			flow.Report, err = storage.Decoder.DecodeFlow(value)
		}
		if err != nil {
			return flow, err
		}
		if flow.Phase != "" {
			break
		}
	}
	if flow.Phase == "" { // Any storage is left from an earlier spell under this name.
		flow.Report = bpf.Report{Phase: phaseWithoutStorage(info)}
	}
	flow.CC, flow.Algorithm = src.Name, src.Algorithm
	flow.addKernels(info)
	return flow, nil
}

// addKernels fills in what the kernel tells of any socket.
func (flow *Flow) addKernels(info *unix.TCPInfo) {
	flow.State = stateNames[info.State]
	flow.Cwnd, flow.MSS = info.Snd_cwnd, info.Snd_mss
	flow.InFlight = info.Unacked - info.Sacked - info.Lost + info.Retrans
	flow.SmoothedRTT = time.Duration(info.Rtt) * time.Microsecond
	flow.BytesAcked, flow.BytesRetransmitted = info.Bytes_acked, info.Bytes_retrans
	flow.Idle, flow.DeliveryRate = time.Duration(info.Last_data_sent)*time.Millisecond, info.Delivery_rate
	// The kernel's "not set" is the greatest value.
	if info.Snd_ssthresh < math.MaxInt32 {
		flow.Ssthresh = info.Snd_ssthresh
	}
	if info.Min_rtt < math.MaxUint32 {
		flow.MinRTT = time.Duration(info.Min_rtt) * time.Microsecond
	}
	if info.Pacing_rate < math.MaxUint64 {
		flow.PacingRate = info.Pacing_rate
	}
}

// phaseWithoutStorage is for a flow that has never used its window. Only congestion can have ended
// its wait; without a trace of that, a threshold above the window came from a route or the cache.
func phaseWithoutStorage(info *unix.TCPInfo) string {
	congested := info.Total_retrans > 0 || info.Delivered_ce > 0
	if info.Snd_ssthresh < math.MaxInt32 && (congested || info.Snd_cwnd >= info.Snd_ssthresh) {
		return "avoidance"
	}
	return "waiting"
}
