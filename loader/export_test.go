package loader

import "ssctl/internal/testing/must"

// What the process that gets killed needs. It is outside the package, since it imports config.

var OnEachStep = onEachStep

func Change(s *Session, change, name string) {
	switch change {
	case "recompile":
		loadWhole(s, recompiled(), name)
	case "resize":
		loadWhole(s, resized(), name)
	default:
		changes[change].make(s, name)
	}
}

func loadWhole(s *Session, b build, name string) {
	b.whole = true
	must.Get(s.load(b.code(), Options{Name: name}))
}
