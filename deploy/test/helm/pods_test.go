package helm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	core "k8s.io/api/core/v1"
)

const (
	patience = 3 * time.Minute
	replicas = 4
)

// A node stands in for the kubelet: it runs the rendered pods as Docker
// containers, with their user, mounts, file modes, limits and arguments.
type node struct {
	*testing.T
	dir, network, image string
}

func docker(args ...string) (string, error) {
	out, err := exec.Command("docker", args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("docker %q: %w: %s", args, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func (n node) await(what string, holds func() bool) {
	n.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(500 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.Fatal("never held:", what)
		}
	}
}

func (n node) container(name string) string { return n.network + "-" + name }

func (n node) release(rejoin string) *release {
	return must(render(fmt.Sprintf(`{"image": %q, "replicas": %d, "memoryMB": 256, "rejoin": %s}`, n.image, replicas, rejoin)))
}

// project writes a projected volume as the kubelet does: links to files of root and the fsGroup.
func (n node) project(r *release, name string, pod core.PodSpec) string {
	dir, volume := filepath.Join(n.TempDir(), "projected"), pod.Volumes[0].Projected
	must(0, os.MkdirAll(filepath.Join(dir, "..data"), 0o755))
	write := func(path string, data []byte) {
		file := filepath.Join(dir, "..data", path)
		must(0, os.WriteFile(file, data, os.FileMode(*volume.DefaultMode)))
		must(0, os.Chown(file, 0, int(*pod.SecurityContext.FSGroup)))
		must(0, os.Symlink(filepath.Join("..data", path), filepath.Join(dir, path)))
	}
	for _, item := range volume.Sources[0].ConfigMap.Items {
		write(item.Path, []byte(r.settings.Data[item.Key]))
	}
	for _, item := range volume.Sources[1].Secret.Items {
		write(item.Path, must(os.ReadFile(filepath.Join(n.dir, "keys", strings.Replace(name, "mib", "replica", 1), item.Key))))
	}
	return dir
}

func (n node) start(r *release, name string) {
	pod := r.sets[name].Spec.Template.Spec
	c, security := pod.Containers[0], pod.SecurityContext
	claim := filepath.Join(n.dir, name)
	must(0, os.MkdirAll(claim, 0o755))
	must(0, os.Chown(claim, 0, int(*security.FSGroup)))
	must(0, os.Chmod(claim, 0o775|os.ModeSetgid))
	args := []string{
		"run", "--detach", "--name", n.container(name), "--network", n.network, "--network-alias", name + ".log.svc",
		"--user", fmt.Sprint(*security.RunAsUser, ":", *security.RunAsGroup), "--memory", fmt.Sprint(c.Resources.Limits.Memory().Value()),
		fmt.Sprint("--read-only=", *c.SecurityContext.ReadOnlyRootFilesystem), "--cap-drop", string(c.SecurityContext.Capabilities.Drop[0]),
		"--security-opt", fmt.Sprint("no-new-privileges=", !*c.SecurityContext.AllowPrivilegeEscalation),
		"--volume", n.project(r, name, pod) + ":" + c.VolumeMounts[0].MountPath + ":ro,z", "--volume", claim + ":" + c.VolumeMounts[1].MountPath + ":z",
		c.Image,
	}
	for _, arg := range c.Args {
		args = append(args, strings.ReplaceAll(arg, "$("+c.Env[0].Name+")", r.settings.Data[c.Env[0].ValueFrom.ConfigMapKeyRef.Key]))
	}
	n.remove(name)
	must(docker(args...))
}

func (n node) remove(name string) { _, _ = docker("rm", "--force", n.container(name)) }

// awaitProbes asks at the pod's address from outside it, as the kubelet does.
func (n node) awaitProbes(r *release, name string) {
	c := r.sets[name].Spec.Template.Spec.Containers[0]
	for _, probe := range []*core.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		address := must(docker("inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", n.container(name)))
		for _, port := range c.Ports {
			if port.Name == probe.HTTPGet.Port.String() {
				address += fmt.Sprint(":", port.ContainerPort)
			}
		}
		n.await(name+probe.HTTPGet.Path, func() bool {
			return exec.Command("curl", "-fs", "--noproxy", "*", "--max-time", "5", "http://"+address+probe.HTTPGet.Path).Run() == nil
		})
	}
}

func (n node) mib(name string, args ...string) string {
	return must(docker(append([]string{"exec", n.container(name), "/mib"}, args...)...))
}

func newNode(t *testing.T) node {
	if _, err := docker("version"); err != nil || os.Getuid() != 0 {
		t.Skip("needs Docker and root")
	}
	n := node{T: t, dir: t.TempDir(), network: fmt.Sprint("mib-helm-", os.Getpid()), image: fmt.Sprint("mib-helm-test:", os.Getpid())}
	if out, err := exec.Command("../../image.sh", n.image).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	t.Cleanup(func() {
		for i := range replicas {
			name := fmt.Sprint("mib-", i)
			if t.Failed() {
				t.Log(docker("logs", "--tail", "10", n.container(name)))
			}
			n.remove(name)
		}
		_, _ = docker("network", "rm", n.network)
		_, _ = docker("image", "rm", n.image)
	})
	must(docker("network", "create", n.network))
	must(docker("run", "--rm", "--network", "none", "--user", "0", "--volume", n.dir+":/out:z", n.image, "init", "--dir", "/out/keys", "--profile", "small",
		"--protocol", "beat", "--n", "4", "--hosts", "mib-0.log.svc:7100,mib-1.log.svc:7100,mib-2.log.svc:7100,mib-3.log.svc:7100"))
	return n
}

func TestThePodsRunInDocker(t *testing.T) {
	n := newNode(t)
	first, usual, repair := n.release("[0, 1, 2, 3]"), n.release("[]"), n.release("[3]")
	for name := range first.sets {
		n.start(first, name)
	}
	for name := range first.sets {
		n.awaitProbes(first, name)
	}
	n.mib("mib-0", "submit", "--cluster", "/replica", "--timeout", "2m", "hello")
	n.await("the image's health check", func() bool {
		return must(docker("inspect", "--format", "{{.State.Health.Status}}", n.container("mib-0"))) == "healthy"
	})

	n.start(usual, "mib-2")
	n.awaitProbes(usual, "mib-2")
	n.remove("mib-3")
	must(0, os.RemoveAll(filepath.Join(n.dir, "mib-3")))
	n.start(usual, "mib-3")
	n.await("an empty volume is refused", func() bool {
		return must(docker("inspect", "--format", "{{.State.ExitCode}}", n.container("mib-3"))) == "1" &&
			strings.Contains(must(docker("logs", n.container("mib-3"))), "--rejoin")
	})
	n.start(repair, "mib-3")
	n.awaitProbes(repair, "mib-3")
	n.mib("mib-3", "submit", "--cluster", "/replica", "--timeout", "2m", "--private-to", "3", "again")
	if log := n.mib("mib-3", "log", "--cluster", "/replica"); !strings.Contains(log, "0\thello\n1\tagain") {
		t.Error(log)
	}
}
