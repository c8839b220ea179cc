// Package flows shows the connections that run ssctl's algorithms: [List] as they are now, and
// [Trace] as they change.
//
// For a program's own sockets, [Control], [Select] and [SelectListener] choose a congestion control,
// and a [Reader] tells how a connection is doing.
package flows

import (
	"time"

	"ssctl/bpf"
)

// Flow is a live socket with its start-up state. Its report has no Event or Time, and its
// PacingRate is the kernel's, whether or not the flow is paced.
type Flow struct {
	// CC is the name that the socket selected, and Algorithm the code behind it.
	CC, Algorithm string
	bpf.Report
	// NamespaceName is what "ip netns" calls the namespace, if anything. It may hold any bytes.
	NamespaceName string
	// State is TCP's, such as "established".
	State string
	// Idle is the time since the flow last sent data.
	Idle time.Duration
	// DeliveryRate is the kernel's latest sample, in bytes per second.
	DeliveryRate uint64
}
