//go:build vm && soak

package install_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

// lacksCubic is what the manual says of this kernel.
func lacksCubic() bool {
	var major, minor int
	must.Get(fmt.Sscanf(string(must.Get(os.ReadFile("/proc/sys/kernel/osrelease"))), "%d.%d", &major, &minor))
	return runtime.GOARCH == "arm64" && major == 6 && minor < 10
}

func TestSoakEveryAlgorithmLoadsAndMovesDataOnThisArchitecture(t *testing.T) {
	kerneltest.RequireVM(t)
	for _, algorithm := range bpf.Algorithms() {
		t.Run(algorithm.Name, func(t *testing.T) {
			cc, ns := load(t, kerneltest.Binary(t), algorithm.Name), kerneltest.NewNetNS(t)
			ns.SetSysctl(t, "net.ipv4.tcp_congestion_control", cc.name)
			moveData(t, ns)

			registration := must.Get(loader.Host{BPFFS: cc.bpffs}.Open(cc.name))
			defer registration.Close()
			must.Await(t, "both ends to be counted as closed", func() bool {
				return must.Get(registration.Counts())["total.flows_closed"] == 2
			})
			if sent := must.Get(registration.Counts())["total.sent_bytes"]; sent < dataSize {
				t.Errorf("%d bytes were counted", sent)
			}
			if registration.Reno != lacksCubic() {
				t.Errorf("goes on as Reno: %t", registration.Reno)
			}
		})
	}
}

const dataSize = 4 << 20

func moveData(t *testing.T, ns *kerneltest.NetNS) {
	listener, data := listen(t, ns, "127.0.0.1:0"), make([]byte, dataSize)
	defer listener.Close()
	rand.Read(data)
	var client net.Conn
	ns.Do(t, func() { client = must.Get(net.Dial("tcp", listener.Addr().String())) })
	defer client.Close()
	server := must.Get(listener.Accept())
	go func() {
		defer server.Close()
		_, _ = server.Write(data) // the reader sees any failure
	}()
	if got := must.Get(io.ReadAll(client)); !bytes.Equal(got, data) {
		t.Errorf("%d bytes arrived, which are not those that were sent", len(got))
	}
}
