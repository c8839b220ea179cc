// Command capped fails unless the manual's algorithm leaves slow start at its cap.
package main

import (
	"io"
	"log"
	"net"

	"ssctl/flows"
	"ssctl/internal/testing/must"
	"ssctl/loader"
)

func main() {
	const size = 2 << 20
	cc := must.Get(loader.LoadPrivateWith("capped", "cap=15"))
	defer cc.Close()
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	sender := must.Get((&net.Dialer{Control: flows.Control(cc.Name)}).Dial("tcp", listener.Addr().String()))
	go func() { must.Get(sender.Write(make([]byte, size))) }()
	must.Get(io.CopyN(io.Discard, must.Get(listener.Accept()), size))
	if flow := must.Get(new(flows.Reader).Read(sender)); flow.Reason != "plateau" || flow.ExitCwnd < 15 {
		log.Panicf("the flow is %+v", flow)
	}
}
