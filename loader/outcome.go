package loader

import "ssctl/loader/internal/defaults"

// Action is what a call did.
type Action string

// The actions.
const (
	Loaded    Action = "loaded"
	Upgraded  Action = "upgraded"
	Repaired  Action = "repaired"
	Changed   Action = "changed"
	Unchanged Action = "unchanged"
	Unloaded  Action = "unloaded"
)

// Outcome tells what happened to one congestion control.
type Outcome struct {
	Name, Algorithm string
	Action          Action
	// Defaults are the namespaces whose default was written, each with what it is now.
	Defaults []Default
	// Stuck are the namespaces whose default could not be written. Their new sockets run the old code.
	Stuck []Default
	// Unreachable counts the namespaces that could not be entered.
	Unreachable int
	// OldUsers counts the sockets and namespaces that still run replaced or unloaded code.
	OldUsers int
	// Routes chose what was unloaded, and now get the default.
	Routes []string
}

func (o Outcome) with(moved defaults.Moved) Outcome {
	o.Defaults, o.Stuck, o.Unreachable = moved.Defaults, moved.Stuck, moved.Unreachable
	return o
}
