package flows_test

import (
	"context"
	"fmt"
	"log"

	"ssctl/flows"
	"ssctl/loader"
)

var host = loader.Host{BPFFS: loader.DefaultBPFFS}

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
