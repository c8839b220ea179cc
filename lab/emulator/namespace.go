package emulator

import "ssctl/internal/linux/namespaces"

// Namespace is a network namespace without a name. It lasts while this handle or a socket holds it.
type Namespace struct{ handle namespaces.Handle }

// NewNamespace makes an empty namespace.
func NewNamespace() (*Namespace, error) {
	handle, err := namespaces.New()
	if err != nil {
		return nil, err
	}
	return &Namespace{handle}, nil
}

// Do calls f on a thread inside the namespace. Sockets that f opens stay there; goroutines that it
// starts run outside. f runs on another goroutine than the caller's.
func (n *Namespace) Do(f func() error) error { return n.handle.Do(f) }

// Sysctl sets a key such as "net.ipv4.tcp_ecn" inside the namespace.
func (n *Namespace) Sysctl(key, value string) error { return n.handle.SetSysctl(key, value) }

// FD returns the namespace's descriptor, which is valid until Close.
func (n *Namespace) FD() int { return n.handle.FD() }

// Close lets go of the namespace.
func (n *Namespace) Close() error { return n.handle.Close() }
