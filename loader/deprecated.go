package loader

// ClaimDefault is an earlier name.
//
// Deprecated: Use [Session.ApplyDefault].
func (s *Session) ClaimDefault(name string) error { return s.ApplyDefault(name) }

// ReleaseDefault is an earlier name.
//
// Deprecated: Use [Session.RevertDefault].
func (s *Session) ReleaseDefault() error { return s.RevertDefault() }

// ClaimedDefault is an earlier name.
//
// Deprecated: Use [Host.Default].
func (h Host) ClaimedDefault() (name string, claimed bool, err error) { return h.Default() }
