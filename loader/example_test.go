package loader_test

import (
	"context"
	"fmt"
	"log"

	"ssctl/bpf"
	"ssctl/loader"
)

// Load an algorithm as the default, look at it, and take it away again.
func Example() {
	ctx := context.Background()
	var host loader.Host
	hystartpp, err := bpf.Find("hystartpp")
	if err != nil {
		log.Panic(err)
	}

	// If either step fails, neither has happened.
	err = host.Update(ctx, func(s *loader.Session) error {
		if _, err := s.Load(hystartpp, loader.Options{Name: "patient", Set: []string{"css_rounds=8"}}); err != nil {
			return err
		}
		_, err := s.SetDefault("patient")
		return err
	})
	if err != nil {
		log.Panic(err)
	}

	status, err := host.Status(ctx)
	if err != nil {
		log.Panic(err)
	}
	for _, entry := range status.Loaded {
		fmt.Println(entry.Name, "runs", entry.Algorithm, "with", entry.Changed)
	}
	fmt.Println("the default is", status.Defaults[0].Name)

	if _, err := host.Unload(ctx, "patient"); err != nil {
		log.Panic(err)
	}
}
