package maps_test

import (
	"fmt"
	"log"
	"net"
	"syscall"

	"ssctl/bpf"
	"ssctl/loader"
)

// Tune an algorithm that only this process knows of, and watch one connection start.
func Example() {
	registration := must(loader.LoadPrivate(must(bpf.Find("hystartpp")), nil))
	defer registration.Close()

	params := must(registration.Params())
	if err := params.Set(bpf.Values{"css_rounds": 3}); err != nil {
		log.Panic(err)
	}
	fmt.Println("css_rounds:", must(params.Get())["css_rounds"])

	events := must(registration.Listen())
	defer events.Close()

	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		_ = raw.Control(func(fd uintptr) {
			err = syscall.SetsockoptString(int(fd), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, registration.Name)
		})
		return err
	}}
	defer must(dialer.Dial("tcp", listener.Addr().String())).Close()

	fmt.Println("event:", must(events.Read()).Event)
	fmt.Println("flows:", must(must(registration.Counters()).Read())["total.flows_started"])
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
