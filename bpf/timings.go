package bpf

// The dimensions of [Timings].
const (
	responseSizes   = 4
	connectionSizes = 12
	rttBands        = 5
	timeBuckets     = 65
	causes          = 7
)

// LossScale is the fixed point of the shares in [Timings].
const LossScale = 1 << 16

// ResponseSizes returns the classes into which responses fall.
func ResponseSizes() []Term {
	return []Term{
		{"initial_window", "up to one initial window"},
		{"100kB", "of one initial window to 100 kB"},
		{"1MB", "of 100 kB to 1 MB"},
		{"more", "above 1 MB"},
	}
}

// RTTBands returns the classes into which connections fall, by their RTT before they sent anything.
func RTTBands() []Term {
	return []Term{
		{"below_10ms", "below 10 ms"},
		{"10ms_to_30ms", "of 10 to 30 ms"},
		{"30ms_to_100ms", "of 30 to 100 ms"},
		{"100ms_to_300ms", "of 100 to 300 ms"},
		{"from_300ms", "of 300 ms or more"},
	}
}

// Causes returns what a response's time can go to. Each moment has one.
func Causes() []Term {
	return []Term{
		{"round_trip", "the one round trip that every response needs"},
		{"link", "the link's rate"},
		{"window", "the congestion window or its pace"},
		{"receiver", "the receiver's window"},
		{"send_buffer", "the send buffer"},
		{"application", "the pace at which the application writes"},
		{"loss", "loss, and the smaller window after it"},
	}
}

// Timings is what has been measured of one arm of a trial. A response lasts from when data is sent
// into an idle connection until all that has been written is acknowledged.
type Timings struct {
	// Connections were timed, and Unfinished of them ended in the middle of a response.
	Connections, Unfinished uint64
	// Diverted were drawn for the arm after it was withdrawn, and went to the baseline.
	Diverted uint64
	// Responses is by [ResponseSizes].
	Responses [responseSizes]Responses
	// ByConnection has each connection once, with the sum of its responses: by [RTTBands], and by
	// that sum's size. The first size is up to one initial window, the second below 32 KiB, and
	// each further one ends at twice as much.
	ByConnection [rttBands][connectionSizes]Cell
	// ByResponse has each connection once for each of the [ResponseSizes] in which it had responses,
	// with their mean.
	ByResponse [rttBands][responseSizes]Cell
	// Overdue connections had a response whose next initial window went unacknowledged for a second
	// and four RTTs.
	Overdue uint64
	// Spare connections were timed although they were left out of the comparison. They are only in
	// Responses, Spent and Breakdowns.
	Spare uint64
	// Proxied connections had a far longer RTT than their handshake showed.
	Proxied uint64
	// Multipath and NoMemory count the connections that could not be timed for these reasons.
	Multipath, NoMemory uint64
	// LatelyDue connections should have been timed, and LatelyTimed were, times [LossScale]. Each
	// CPU counts about its last 64.
	LatelyDue, LatelyTimed uint64
	// Spent is the responses' microseconds, by [ResponseSizes] and [Causes].
	Spent [responseSizes][causes]uint64
	// Breakdowns has the connections that sent up to one initial window, and then the others.
	Breakdowns [2]Breakdown
}

// Breakdown holds sums over connections of where their time went.
type Breakdown struct {
	Connections, Microseconds int64
	// Shares is by [Causes], times [LossScale].
	Shares [causes]int64
	// Room adds up the logarithms, as [LogScale] describes, of a connection's time over what it
	// would be without the causes window and loss.
	Room, RoomSquares int64
}

// Responses sums up the responses of one size.
type Responses struct {
	Count, Microseconds, Bytes, ResentBytes uint64
	// Buckets counts their times in microseconds, by [Bounds] and not cumulatively.
	Buckets [timeBuckets]uint64
}

// Cell holds sums over like connections.
type Cell struct {
	Connections int64 `json:"connections"`
	// These add up logarithms, as [LogScale] describes: of the RTT in microseconds, of the time
	// over the RTT, and of the size in bytes.
	RTT         int64 `json:"log_rtt"`
	Time        int64 `json:"log_time"`
	TimeSquares int64 `json:"log_time_squares"`
	Size        int64 `json:"log_size"`
	// Lossy connections sent something again. Loss adds up what share of all they sent that was,
	// times [LossScale].
	Lossy       int64 `json:"lossy"`
	Loss        int64 `json:"loss"`
	LossSquares int64 `json:"loss_squares"`
}
