package main

import (
	"io"

	"github.com/spf13/pflag"

	"ssctl/internal/text/invalid"
	"ssctl/internal/text/units"
	"ssctl/lab"
)

// programFlags name the user's own server and client.
type programFlags struct {
	lab.Programs
	timeout string
}

func (p *programFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&p.Server, "server", "", "run this shell `COMMAND` as the server, with each congestion control as its default")
	flags.StringVar(&p.Client, "client", "", "time this shell `COMMAND` at the far end; it finds the server at $SSCTL_SERVER:$SSCTL_PORT")
	flags.StringVar(&p.timeout, "client-timeout", "2min", "fail if the client takes longer than this `TIME`")
}

// scenarios is [lab.Scenarios], with the programs in place of the transfers if there are any.
func (p *programFlags) scenarios(stdin io.Reader, flags *pflag.FlagSet, paths []string, overrides map[string]string, seed uint64) ([]lab.Scenario, error) {
	if !flags.Changed("server") && !flags.Changed("client") && !flags.Changed("client-timeout") {
		return lab.ScenariosFrom(stdin, paths, overrides, seed)
	}
	var err error
	switch p.Timeout, err = units.ParseDuration(p.timeout); {
	case err != nil:
		return nil, invalid.Errorf("--client-timeout: %w", err)
	case p.Timeout == 0:
		return nil, invalid.Errorf("--client-timeout: no client ends in no time; write it like 30s")
	case flags.Changed("size") || flags.Changed("traffic"):
		return nil, invalid.Errorf("the programs make their own traffic; leave out --size and --traffic")
	}
	// A path's own size must neither be swept nor be refused as too large.
	overrides["size"] = "1B"
	if !flags.Changed("socket-buffers") {
		overrides["socket_buffers"] = "stock"
	}
	scenarios, err := lab.ScenariosFrom(stdin, paths, overrides, seed)
	for i := range scenarios {
		scenarios[i].Programs = p.Programs
	}
	return scenarios, err
}
