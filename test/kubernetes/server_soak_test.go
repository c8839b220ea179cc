//go:build soak

package kubernetes_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"
)

// The server warns of, and audits, whatever is not restricted, as a hardened cluster does.
const admission = `
apiVersion: apiserver.config.k8s.io/v1
kind: AdmissionConfiguration
plugins:
  - name: PodSecurity
    configuration:
      apiVersion: pod-security.admission.config.k8s.io/v1
      kind: PodSecurityConfiguration
      defaults: {enforce: baseline, warn: restricted, audit: restricted}
`

const smallLimits = `
apiVersion: v1
kind: LimitRange
metadata: {name: small, namespace: ssctl}
spec: {limits: [{type: Container, default: {memory: 64Mi}}]}
`

// cluster is an API server without nodes, on the loopback of a network namespace of its own.
type cluster struct {
	*testing.T
	dir, namespace string
}

func (c cluster) check(err error) {
	if c.Helper(); err != nil {
		c.Fatal(err)
	}
}

func (c cluster) start(cmd *exec.Cmd) {
	log, err := os.CreateTemp(c.dir, "log")
	c.check(err)
	cmd.Dir, cmd.Stderr = c.dir, log
	c.check(errors.Join(cmd.Start(), log.Close()))
	c.Cleanup(func() {
		if _ = cmd.Wait(); c.Failed() { // The test's end has killed it.
			text, _ := os.ReadFile(log.Name())
			c.Logf("%s ended with:\n%s", cmd, text[max(len(text)-2000, 0):])
		}
	})
}

func (c cluster) command(args ...string) *exec.Cmd {
	return exec.CommandContext(c.Context(), "nsenter", append([]string{"--net=" + c.namespace}, args...)...)
}

func startCluster(t *testing.T) cluster {
	c := cluster{T: t, dir: t.TempDir()}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	c.check(errors.Join(err,
		os.WriteFile(c.dir+"/key.pem", pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), 0o600),
		os.WriteFile(c.dir+"/tokens.csv", []byte("test,admin,admin,system:masters\n"), 0o600),
		os.WriteFile(c.dir+"/admission.yaml", []byte(admission), 0o600)))
	etcd := exec.CommandContext(t.Context(), "sh", "-c", "ip link set lo up && exec etcd --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379")
	etcd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	c.start(etcd)
	c.namespace = "/proc/" + strconv.Itoa(etcd.Process.Pid) + "/ns/net"
	c.start(c.command("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--cert-dir=.", "--bind-address=127.0.0.1", "--advertise-address=192.0.2.1",
		"--token-auth-file=tokens.csv", "--service-account-issuer=test", "--service-account-key-file=key.pem", "--service-account-signing-key-file=key.pem",
		"--service-cluster-ip-range=10.0.0.0/24", "--admission-control-config-file=admission.yaml", "--disable-admission-plugins=ServiceAccount"))
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(2 * time.Second) {
		if output, err := c.try("", "get", "--raw", "/readyz"); err == nil {
			return c
		} else if time.Now().After(deadline) {
			t.Fatal(output)
		}
	}
}

func (c cluster) try(stdin string, args ...string) (string, error) {
	cmd := c.command(append([]string{"kubectl", "--kubeconfig=" + os.DevNull, "--cache-dir=" + c.dir, "--server=https://127.0.0.1:6443",
		"--certificate-authority=" + c.dir + "/apiserver.crt", "--token=test", "--warnings-as-errors"}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (c cluster) kubectl(stdin string, args ...string) string {
	c.Helper()
	output, err := c.try(stdin, args...)
	if err != nil {
		c.Fatalf("kubectl %v: %v\n%s", args, err, output)
	}
	return output
}

func TestSoakARealAPIServerTakesTheManifestsAndTheirPod(t *testing.T) {
	const manifests = "../../deploy/kubernetes"
	c := startCluster(t)
	c.kubectl("", "apply", "-k", manifests)
	c.kubectl("", "apply", "-k", manifests, "--server-side")
	c.kubectl("", "apply", "-k", manifests, "--server-side", "--field-manager=another")
	c.kubectl(smallLimits, "apply", "-f", "-")

	// No controller runs here, so the test makes the pod.
	daemons, _ := decode[apps.DaemonSet](c.kubectl("", "get", "-n", "ssctl", "daemonset/ssctl", "-o", "yaml"))
	pod := core.Pod{Spec: daemons.Spec.Template.Spec}
	pod.APIVersion, pod.Kind, pod.Name, pod.Namespace = "v1", "Pod", "ssctl", "ssctl"
	text, err := yaml.Marshal(pod)
	c.check(err)
	admitted, _ := decode[core.Pod](c.kubectl(string(text), "create", "-f", "-", "-o", "yaml"))
	if limit := admitted.Spec.InitContainers[0].Resources.Limits.Memory(); limit.Value() < 512<<20 || *admitted.Spec.Priority == 0 {
		t.Errorf("the init container gets %v, and the pod the priority %d", limit, *admitted.Spec.Priority)
	}
	c.kubectl("", "delete", "-k", manifests, "--wait=false")
}
