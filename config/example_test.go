package config_test

import (
	"context"
	"fmt"
	"log"

	"ssctl/config"
	"ssctl/loader"
)

func ExampleParse() {
	_, err := config.Parse("edge.yaml", []byte(`congestion_controls:
  - {algorithm: hystartpp, parameters: {css_round: 4}}
`))
	fmt.Println(err)
	// Output: edge.yaml: line 2, column 41: hystartpp has no parameter "css_round"; did you mean "css_rounds"?
}

func ExampleFile_Plan() {
	file, err := config.Parse("edge.yaml", []byte(`
congestion_controls:
  - {name: example.new, algorithm: hystartpp, parameters: {css_rounds: 4}}
  - {name: example.old, algorithm: hystart}
policy:
  name: example.auto
  rules:
    - {match: {local_port: 443}, split: {example.new: 5, example.old: 95}}
`))
	if err != nil {
		log.Fatal(err)
	}
	// The zero Host is /sys/fs/bpf. This one has nothing loaded, and anyone may look at it.
	changes, err := file.Plan(loader.Host{BPFFS: "testdata"})
	if err != nil {
		log.Fatal(err)
	}
	for _, change := range changes {
		fmt.Println(change.Action, change.Name, change.Detail)
	}
	// Output:
	// load example.new hystartpp css_rounds=4
	// load example.old hystart
	// load example.auto policy
	// rule example.auto + 1: local_port=443: split example.new=5 example.old=95
}

// This changes the machine, and takes root.
func ExampleFile_Apply() {
	file, err := config.Read("/etc/ssctl/config.yaml")
	if err != nil {
		log.Fatal(err)
	}
	result, err := file.Apply(context.Background(), loader.Host{Notify: func(remark string) { log.Print(remark) }})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d changes; the default is %s\n", len(result.Changes), result.Default)
}
