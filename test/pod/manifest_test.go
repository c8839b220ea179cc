//go:build vm

package pod_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"ssctl/internal/testing/kerneltest"
	"ssctl/internal/testing/must"
)

// These types hold what the test acts on. test/kubernetes checks the whole against the API.
type podSpec struct {
	HostNetwork    bool            `yaml:"hostNetwork"`
	InitContainers []containerSpec `yaml:"initContainers"`
	Containers     []containerSpec
	Volumes        []struct {
		Name     string
		HostPath struct{ Path string } `yaml:"hostPath"`
	}
}

type containerSpec struct {
	Args  []string
	Env   []struct{ Name, Value string }
	Ports []struct {
		ContainerPort int `yaml:"containerPort"`
	}
	ReadinessProbe struct {
		HTTPGet struct{ Path string } `yaml:"httpGet"`
	} `yaml:"readinessProbe"`
	SecurityContext struct{ Capabilities struct{ Add, Drop []string } } `yaml:"securityContext"`
	VolumeMounts    []struct {
		Name      string
		MountPath string `yaml:"mountPath"`
		ReadOnly  bool   `yaml:"readOnly"`
	} `yaml:"volumeMounts"`
}

const nodeIP = "127.0.0.1"

// pod is the DaemonSet's, on this machine as its node.
type pod struct {
	podSpec
	shipped   string // the ConfigMap's file
	configDir string
}

func readManifest[T any](t *testing.T, name string) (document T) {
	t.Helper()
	text, err := os.ReadFile("../../deploy/kubernetes/" + name)
	must.OK(t, err)
	must.OK(t, yaml.Unmarshal(text, &document))
	return document
}

func readPod(t *testing.T) pod {
	t.Helper()
	kerneltest.RequireVM(t)
	daemons := readManifest[struct {
		Spec struct{ Template struct{ Spec podSpec } }
	}](t, "daemonset.yaml")
	config := must.Get(os.ReadFile("../../deploy/kubernetes/config.yaml"))
	p := pod{daemons.Spec.Template.Spec, string(config), t.TempDir()}
	if !p.HostNetwork {
		t.Fatal("the pod would change the default of its own namespace, not the node's")
	}
	return p
}

func (p pod) container(t *testing.T, spec containerSpec) container {
	t.Helper()
	c := container{Binary: kerneltest.Binary(t)}
	for _, arg := range spec.Args {
		c.Args = append(c.Args, strings.ReplaceAll(arg, "$(NODE_IP)", nodeIP))
	}
	for _, variable := range spec.Env {
		c.Env = append(c.Env, variable.Name+"="+variable.Value)
	}
	if !slices.Contains(spec.SecurityContext.Capabilities.Drop, "ALL") {
		t.Fatal("a container keeps the runtime's default capabilities")
	}
	for _, name := range spec.SecurityContext.Capabilities.Add {
		number, known := capabilityNumbers[name]
		if !known {
			t.Fatalf("add %s to capabilityNumbers", name)
		}
		c.Capabilities = append(c.Capabilities, number)
	}
	sources := map[string]string{}
	for _, volume := range p.Volumes {
		if sources[volume.Name] = volume.HostPath.Path; volume.HostPath.Path == "" {
			sources[volume.Name] = p.configDir
		}
	}
	for _, m := range spec.VolumeMounts {
		c.Mounts = append(c.Mounts, mount{sources[m.Name], m.MountPath, m.ReadOnly})
	}
	return c
}
