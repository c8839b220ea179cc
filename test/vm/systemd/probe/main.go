// Command probe plays the services in the systemd test.
//
//	probe socket     prints the congestion control of a new socket
//	probe traffic    prints that of each new connection, until SIGTERM or a broken one
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"ssctl/test/internal/traffic"
)

func main() {
	run := firstSocket
	if slices.Contains(os.Args, "traffic") {
		run = keepBusy
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func firstSocket() error {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	defer listener.Close()
	name, err := traffic.CongestionControl(listener)
	fmt.Println(name)
	return err
}

func keepBusy() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	return traffic.Run(ctx, func(cc string) { fmt.Println(cc) })
}
