package main

import (
	"time"

	"github.com/spf13/cobra"

	"ssctl/internal/text/units"
)

// duration is a flag's time, spelt as in parameters and files.
type duration time.Duration

func (d *duration) String() string { return time.Duration(*d).String() }
func (d *duration) Type() string   { return "TIME" }

func (d *duration) Set(text string) error {
	value, err := units.ParseDuration(text)
	*d = duration(value)
	return err
}

func durationFlag(cmd *cobra.Command, value *time.Duration, name string, usual time.Duration, usage string) {
	*value = usual
	cmd.Flags().Var((*duration)(value), name, usage)
}
