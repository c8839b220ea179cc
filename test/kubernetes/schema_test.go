// Package kubernetes_test checks the manifests against the API's own types. It
// is a module of its own to keep those out of the product's dependencies.
package kubernetes_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	scheduling "k8s.io/api/scheduling/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

// decode is as strict as the API server: unknown, repeated and wrongly cased keys fail.
func decode[T any](document string) (object T, problems []error) {
	asJSON, err := yaml.YAMLToJSONStrict([]byte(document))
	if err == nil {
		problems, err = json.UnmarshalStrict(asJSON, &object)
	}
	if err != nil {
		problems = append(problems, err)
	}
	return object, problems
}

func read(t *testing.T, name string) string {
	t.Helper()
	document, err := os.ReadFile(filepath.Join("../../deploy/kubernetes", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(document)
}

func manifest[T any](t *testing.T, name, apiVersion, kind string) T {
	t.Helper()
	document := read(t, name)
	object, problems := decode[T](document)
	if header, _ := decode[meta.TypeMeta](document); len(problems) > 0 || header.APIVersion != apiVersion || header.Kind != kind {
		t.Fatalf("%s is a %v with problems %v", name, header, problems)
	}
	return object
}

func TestMistakesInAManifestAreNoticed(t *testing.T) {
	for _, mistake := range []string{"hostnetwork: true", "hostNet: true", "hostNetwork: [true]"} {
		document := strings.Replace(read(t, "daemonset.yaml"), "hostNetwork: true", mistake, 1)
		if _, problems := decode[apps.DaemonSet](document); len(problems) == 0 {
			t.Errorf("%q was accepted", mistake)
		}
	}
}

func TestManifestsFitTheAPIAndEachOther(t *testing.T) {
	namespace := manifest[core.Namespace](t, "namespace.yaml", "v1", "Namespace")
	config := readKustomization(t).ConfigMapGenerator[0]
	daemons := manifest[apps.DaemonSet](t, "daemonset.yaml", "apps/v1", "DaemonSet")
	monitor := manifest[monitoring.PodMonitor](t, "podmonitor.yaml", "monitoring.coreos.com/v1", "PodMonitor")
	pod := daemons.Spec.Template

	for _, name := range []string{config.Namespace, daemons.Namespace, monitor.Namespace} {
		if name != namespace.Name {
			t.Errorf("an object is in the namespace %q, want %q", name, namespace.Name)
		}
	}
	for _, written := range []*meta.LabelSelector{daemons.Spec.Selector, &monitor.Spec.Selector} {
		if selector, err := meta.LabelSelectorAsSelector(written); err != nil || !selector.Matches(labels.Set(pod.Labels)) {
			t.Errorf("%v does not match the pod's labels: %v", written, err)
		}
	}
	port := pod.Spec.Containers[0].Ports[0]
	if *monitor.Spec.PodMetricsEndpoints[0].Port != port.Name || pod.Annotations["prometheus.io/port"] != fmt.Sprint(port.ContainerPort) {
		t.Errorf("the PodMonitor or the annotation misses the port %v", port)
	}
	if !slices.ContainsFunc(pod.Spec.Volumes, func(v core.Volume) bool { return v.ConfigMap != nil && v.ConfigMap.Name == config.Name }) {
		t.Errorf("no volume holds the ConfigMap %q", config.Name)
	}
	for _, container := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
		for _, mount := range container.VolumeMounts {
			if !slices.ContainsFunc(pod.Spec.Volumes, func(v core.Volume) bool { return v.Name == mount.Name }) {
				t.Errorf("%s mounts the unknown volume %q", container.Name, mount.Name)
			}
		}
	}
}

// kustomization leaves out the options that would keep the hash from a ConfigMap's name, so they are refused.
type kustomization struct {
	meta.TypeMeta `json:",inline"`

	Resources          []string `json:"resources"`
	ConfigMapGenerator []struct {
		Name      string   `json:"name"`
		Namespace string   `json:"namespace"`
		Files     []string `json:"files"`
	} `json:"configMapGenerator"`
	Images []struct {
		Name    string `json:"name"`
		NewName string `json:"newName"`
		NewTag  string `json:"newTag"`
	} `json:"images"`
}

func readKustomization(t *testing.T) kustomization {
	t.Helper()
	return manifest[kustomization](t, "kustomization.yaml", "kustomize.config.k8s.io/v1beta1", "Kustomization")
}

func TestTheKustomizationNamesFilesAndAnImageThatExist(t *testing.T) {
	k := readKustomization(t)
	var all string
	for _, name := range slices.Concat(k.Resources, k.ConfigMapGenerator[0].Files) {
		all += read(t, name)
	}
	if name := k.Images[0].Name; strings.Count(all, "image: "+name+"\n") != max(strings.Count(all, "image: "), 1) {
		t.Errorf("not every container runs %q", name)
	}
	if file := "/config/" + k.ConfigMapGenerator[0].Files[0]; !strings.Contains(all, file) {
		t.Errorf("no container reads %s", file)
	}
}

func TestThePodHasAPriorityOfItsOwnAndRoomForItsFlows(t *testing.T) {
	const highestForUsers = 1_000_000_000
	pod := manifest[apps.DaemonSet](t, "daemonset.yaml", "apps/v1", "DaemonSet").Spec.Template.Spec
	class := manifest[scheduling.PriorityClass](t, "priorityclass.yaml", "scheduling.k8s.io/v1", "PriorityClass")
	if pod.PriorityClassName != class.Name || strings.HasPrefix(class.Name, "system-") || class.Value > highestForUsers ||
		!slices.Contains(readKustomization(t).Resources, "priorityclass.yaml") {
		t.Errorf("the pod asks for the class %q, and gets %+v", pod.PriorityClassName, class)
	}
	if limit := pod.InitContainers[0].Resources.Limits[core.ResourceMemory]; limit.Value() < 2<<30 {
		t.Errorf("all flows of a node would have to fit in %v", &limit)
	}
}

// Podman does not guess a registry.
func TestTheBaseImageIsNamedInFull(t *testing.T) {
	for line := range strings.Lines(read(t, "../../Containerfile")) {
		image, isBase := strings.CutPrefix(strings.TrimSpace(line), "FROM ")
		if host, _, hasPath := strings.Cut(image, "/"); isBase && image != "scratch" && (!hasPath || !strings.Contains(host, ".")) {
			t.Errorf("%q names no registry", image)
		}
	}
}
