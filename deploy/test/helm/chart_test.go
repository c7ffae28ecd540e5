// Package helm tests the chart with Helm and Kubernetes' own types. It is a
// module of its own because those are large.
package helm

import (
	"encoding/json"
	"maps"
	"regexp"
	"strings"
	"testing"

	"helm.sh/helm/v4/pkg/chart/common"
	"helm.sh/helm/v4/pkg/chart/common/util"
	"helm.sh/helm/v4/pkg/chart/v2/lint"
	"helm.sh/helm/v4/pkg/chart/v2/lint/support"
	"helm.sh/helm/v4/pkg/chart/v2/loader"
	"helm.sh/helm/v4/pkg/engine"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/kubernetes/scheme"
)

const chart = "../../helm"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A release holds what the chart renders.
type release struct {
	sets     map[string]*apps.StatefulSet
	services map[string]*core.Service
	settings *core.ConfigMap
	budget   *policy.PodDisruptionBudget
	network  *networking.NetworkPolicy
}

func parse(valuesJSON string) (values map[string]any) {
	must(0, json.Unmarshal([]byte(valuesJSON), &values))
	return values
}

// render refuses a field that Kubernetes does not know, and one that is given twice.
func render(valuesJSON string) (*release, error) {
	loaded := must(loader.Load(chart))
	values, err := util.ToRenderValues(loaded, parse(valuesJSON), common.ReleaseOptions{Name: "mib", Namespace: "log", IsInstall: true}, nil)
	if err != nil {
		return nil, err
	}
	files, err := engine.Render(loaded, values)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(files, func(name, _ string) bool { return !strings.HasSuffix(name, ".yaml") })
	r := &release{sets: map[string]*apps.StatefulSet{}, services: map[string]*core.Service{}}
	for _, file := range files {
		for _, document := range regexp.MustCompile(`(?m)^---$`).Split(file, -1) {
			if err := r.decode(document); err != nil {
				return nil, err
			}
		}
	}
	return r, nil
}

func (r *release) decode(document string) error {
	if strings.TrimSpace(document) == "" {
		return nil
	}
	strict := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()
	object, _, err := strict.Decode([]byte(document), nil, nil)
	switch o := object.(type) {
	case *apps.StatefulSet:
		r.sets[o.Name] = o
	case *core.Service:
		r.services[o.Name] = o
	case *core.ConfigMap:
		r.settings = o
	case *policy.PodDisruptionBudget:
		r.budget = o
	case *networking.NetworkPolicy:
		r.network = o
	}
	return err
}

const everything = `{"image": "r.example/mib:1", "imagePullSecrets": [{"name": "pull"}], "replicas": 11, "faults": 2,
	"rejoin": [3], "memoryMB": 1048576, "retainMB": 2000000, "extraSettings": "batch_txs = 100\nscrub_mb = 1", "cpuRequest": 0.5,
	"storage": {"className": "fast"}, "nodeSelector": {"disk": "ssd"}, "tolerations": [{"operator": "Exists"}],
	"adminFrom": [{"podSelector": {}}]}`

func TestLint(t *testing.T) {
	for _, values := range []string{`{"image": "mib"}`, everything} {
		for _, message := range lint.RunAll(chart, parse(values), "log").Messages {
			if message.Severity > support.InfoSev {
				t.Error(message)
			}
		}
	}
}

func TestEachReplicaStandsAlone(t *testing.T) {
	r := must(render(everything))
	if len(r.sets) != 11 || r.budget.Spec.MaxUnavailable.IntValue() != 2 {
		t.Fatalf("%d replicas, and a budget of %s", len(r.sets), r.budget.Spec.MaxUnavailable)
	}
	for name, set := range r.sets {
		pod := set.Spec.Template
		selects := func(selector map[string]string) bool {
			return len(selector) > 0 && labels.SelectorFromSet(selector).Matches(labels.Set(pod.Labels))
		}
		for other, service := range r.services {
			if selects(service.Spec.Selector) != (other == name) {
				t.Errorf("service %s, pod %s: the wrong match", other, name)
			}
		}
		apart := pod.Spec.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution[0].LabelSelector
		if !selects(set.Spec.Selector.MatchLabels) || !selects(r.network.Spec.PodSelector.MatchLabels) ||
			!selects(apart.MatchLabels) || !maps.Equal(apart.MatchLabels, r.budget.Spec.Selector.MatchLabels) {
			t.Errorf("a selector misses %s", name)
		}
		for _, source := range pod.Spec.Volumes[0].Projected.Sources {
			if source.Secret != nil && source.Secret.Name != name {
				t.Errorf("%s mounts the keys of %s", name, source.Secret.Name)
			}
		}
		if rejoins := r.settings.Data[pod.Spec.Containers[0].Env[0].ValueFrom.ConfigMapKeyRef.Key]; (rejoins == "true") != (name == "mib-3") {
			t.Errorf("%s: rejoin is %q", name, rejoins)
		}
	}
	if settings := r.settings.Data["replica-10.toml"]; !strings.Contains(settings, "retain_mb = 2000000\nbatch_txs = 100\nscrub_mb = 1") {
		t.Error(settings)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for values, want := range map[string]string{
		`{}`:                                              "image is not set",
		`{"image": "mib", "replica": 7}`:                  "replica",
		`{"image": "mib", "faults": 2}`:                   "faults is too large",
		`{"image": "mib", "rejoin": [6]}`:                 "the last is 5",
		`{"image": "mib", "memoryMB": "x"}`:               "memoryMB",
		`{"image": "mib", "tolerations": [{"kye": "x"}]}`: "unknown field",
	} {
		if _, err := render(values); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", values, err, want)
		}
	}
}
