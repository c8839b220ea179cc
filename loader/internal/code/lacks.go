package code

import "errors"

// Lack is something that a kernel may not offer.
type Lack struct {
	// Feature names it in metrics and JSON.
	Feature string
	// Loss says what the kernel lacks and what is lost by that, and follows "the kernel".
	Loss string
}

// The features.
var (
	Links    = Lack{"links", "cannot replace a congestion control in one step, so its name is missing for a moment during an upgrade"}
	Cubic    = Lack{"cubic", "has no CUBIC that BPF can call, so flows go on as Reno after start-up"}
	SendHook = Lack{"send_hook", "has neither the min_tso_segs nor the tso_segs hook, so flows get no pacing, no larger first window, no kept window and no recovery to what got through"}
	HandOver = Lack{"hand_over", "lets no congestion control select another, so there can be no policy, no trial and no avoidance=bbr"}
	BBRState = Lack{"bbr_state", "does not describe a BBR that ssctl knows, so under avoidance=bbr that repeats its start-up"}
)

// ErrNoHandOver is the error for what needs [HandOver].
var ErrNoHandOver = errors.New("the kernel " + HandOver.Loss + "; select an algorithm directly, with avoidance=cubic")

// Lacks returns everything that a kernel may not offer.
func Lacks() []Lack { return []Lack{Links, Cubic, SendHook, HandOver, BBRState} }

// Lacking names the features that this kernel does not offer, and that nothing else in a record tells of.
func (f Features) Lacking() (features []string) {
	if !f.HasSendHook() {
		features = append(features, SendHook.Feature)
	}
	if f.NoHandOver {
		features = append(features, HandOver.Feature)
	}
	return features
}
