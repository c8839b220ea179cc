package flows_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"ssctl/flows"
	"ssctl/loader"
)

var host = loader.Host{BPFFS: loader.DefaultBPFFS}

// A server loads an algorithm for its own lifetime, gives it to its listener, and asks how a connection is doing.
func Example() {
	cc, err := loader.LoadPrivateWith("hystartpp", "min_rtt_thresh=8ms")
	if err != nil {
		log.Panic(err)
	}
	defer cc.Close()

	config := net.ListenConfig{Control: flows.Control(cc.Name)}
	listener, err := config.Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		log.Panic(err)
	}
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		log.Panic(err)
	}
	defer client.Close()
	conn, err := listener.Accept()
	if err != nil {
		log.Panic(err)
	}
	defer conn.Close()

	var reader flows.Reader
	defer reader.Close()
	flow, err := reader.Read(conn)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(flow.Algorithm, "is", flow.Phase, "with a window of", flow.Cwnd)
}

// Why did the five busiest flows in congestion avoidance leave slow start?
func ExampleList() {
	listing, err := flows.List(context.Background(), host, flows.Filter{Phases: []string{"avoidance"}}, 5)
	if err != nil {
		log.Fatal(err)
	}
	for _, flow := range listing.Flows {
		fmt.Println(flow.Remote.Addr(), "left because of", flow.Reason)
	}
}

// Wait for the next flow to leave slow start.
func ExampleTrace() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	err := flows.Trace(ctx, host, flows.Filter{}, func(event flows.Event) error {
		if event.Event == "exit" {
			fmt.Println(event.Remote.Addr(), "leaves because of", event.Reason)
			stop()
		}
		return nil
	})
	if err != nil {
		log.Print(err)
	}
}
