package policy

import (
	"errors"
	"os"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"ssctl/bpf"
	"ssctl/loader/internal/code"
	"ssctl/loader/internal/store"
	"ssctl/maps"
)

const surveyedArm = 1

// Survey is the timing of a trial, with one arm that no policy hands anything to.
type Survey struct {
	collection *ebpf.Collection
	inner      *store.UnpinnedInner
	maps       *maps.PolicyMaps
	link       link.Link
}

// StartSurvey times this share of the connections that match.
func StartSurvey(k *code.Kernel, cgroup *os.File, match bpf.Match, share float64) (*Survey, error) {
	spec, err := bpf.PolicyCode{}.TimingSpec("")
	if err != nil {
		return nil, err
	}
	s := &Survey{inner: store.NewUnpinnedInner()}
	if s.collection, err = loadTiming(k, spec, nil); err != nil {
		return nil, err
	}
	own := s.collection.Maps
	s.maps = maps.NewPolicy(maps.Swapped{Outer: own["rules"], Shelf: s.inner}, own["picks"], nil).WithTimings(own[store.TimingsMap])
	_, err = s.maps.SetRules([]bpf.BoundRule{{
		Rule:     bpf.Rule{Match: match, Targets: []bpf.Target{{Name: "all", Weight: 1}, {Name: "none"}}},
		Bindings: []bpf.Binding{{ID: surveyedArm, Untimed: 1 - share}, {ID: surveyedArm + 1}},
	}})
	if err == nil {
		s.link, err = store.AttachTiming(cgroup, s.collection.Programs[timingProgram])
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Timings returns what has been measured so far.
func (s *Survey) Timings() (*bpf.Timings, error) { return s.maps.Timings(surveyedArm) }

// Close ends the survey.
func (s *Survey) Close() (err error) {
	if s.link != nil {
		err = s.link.Close()
	}
	s.inner.Close()
	s.collection.Close()
	return err
}
