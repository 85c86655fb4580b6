package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	chartPath     = "../charts/rppm-sidecar"
	exampleValues = "../examples/kubernetes/values.yaml"
	// Each of these is laid over the example's values.
	onAVolume     = "{replicas: 1, store: {type: volume, postgres: {secretName: ''}}}"
	withAllValues = `
image: {digest: "sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef", pullSecrets: [registry]}
autoscaling: {enabled: true}
disruptionBudget: {maxUnavailable: 25%}
extAuthz: {trustedProxies: [10.0.0.0/8], tls: {secretName: certificate, mutual: true}}
forwardAuth: {enabled: true, dialect: envoy, pathPrefix: /check, allowFrom: [{podSelector: {}}], tls: {secretName: certificate}}
api: {enabled: true, secretName: tokens, tokens: [{name: ops, scope: admin}], publicURL: "https://rppm.example.com", tls: {secretName: certificate}}
diagnostics: {pprof: true, allowFrom: [{ipBlock: {cidr: 10.0.0.0/8}}]}
service: {headless: true, annotations: {a: b}}
secrets: [keys]
env: [{name: GOGC, value: "50"}]
envFrom: [{secretRef: {name: more}}]
shutdown: {delaySeconds: 30, timeoutSeconds: 60}
resources: {limits: {memory: 1Gi}}
runAs: {user: null, group: null}
serviceAccount: {annotations: {a: b}}
fullnameOverride: "no"
podLabels: {team: "1"}
podAnnotations: {rppm-sidecar/restart-digest: mine}
priorityClassName: high
nodeSelector: {pool: a}
tolerations: [{operator: Exists}]
affinity: {podAntiAffinity: {}}
topologySpreadConstraints: [{topologyKey: zone, maxSkew: 1, whenUnsatisfiable: DoNotSchedule}]`
)

// helm runs a command that contacts no cluster, with each of values laid over those before it.
func helm(t *testing.T, args []string, values ...string) (string, error) {
	t.Helper()
	dir := t.TempDir()
	for i, text := range values {
		OK(t, harness.WriteFiles(dir, map[string]string{fmt.Sprint(i): text}))
		args = append(args, "--values", filepath.Join(dir, fmt.Sprint(i)))
	}
	var complaint strings.Builder
	cmd := exec.Command(Must(harness.Find("helm/helm"))(t), args...)
	cmd.Stderr, cmd.Env = &complaint, []string{"HOME=" + dir}
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s%s", err, &complaint, output)
	}
	return string(output), err
}

func helmTemplate(more ...string) []string {
	return append([]string{"template", "rppm", chartPath, "--values", exampleValues}, more...)
}

// A release holds the rendered manifests by their kinds.
type release map[string]any

func render(t *testing.T, values ...string) release {
	t.Helper()
	return releaseIn(t, Must(helm(t, helmTemplate(), values...))(t))
}

func releaseIn(t *testing.T, text string) release {
	r := release{}
	for _, manifest := range manifestsIn(t, text) {
		r[valueAt[string](manifest, "kind")] = manifest
	}
	return r
}

// podTemplate is what Kubernetes compares, to learn whether it must replace the pods.
func (r release) podTemplate() any { return valueAt[any](r["Deployment"], "spec", "template") }

func (r release) files() map[string]string {
	files := map[string]string{}
	for name, text := range valueAt[map[string]any](r["ConfigMap"], "data") {
		files[name] = text.(string)
	}
	return files
}

func jsonOf(t *testing.T, value any) string { return string(Must(json.Marshal(value))(t)) }

// configValue returns values that hold the example's configuration, with more at its end.
func configValue(t *testing.T, more string) string {
	example := valueAt[string](manifestsIn(t, Must(harness.Rewrite(exampleValues))(t))[0], "config")
	return jsonOf(t, map[string]string{"config": example + more})
}

func TestTheChartRendersWhatKubernetesAccepts(t *testing.T) {
	t.Parallel()
	schemas := kubernetesSchemas(t)
	for values, kinds := range map[string]string{
		"{}":          "ConfigMap Deployment NetworkPolicy PodDisruptionBudget Service ServiceAccount",
		onAVolume:     "ConfigMap Deployment NetworkPolicy PersistentVolumeClaim Service ServiceAccount",
		withAllValues: "ConfigMap Deployment HorizontalPodAutoscaler NetworkPolicy PodDisruptionBudget Service ServiceAccount",
		`{replicas: 0, store: {type: volume, postgres: {secretName: ""}, volume: {existingClaim: mine}},
          serviceAccount: {existingName: mine}, networkPolicy: {enabled: false}, extAuthz: {allowFrom: []}}`: "ConfigMap Deployment Service",
	} {
		Must(helm(t, []string{"lint", "--strict", chartPath, "--values", exampleValues}, values))(t)
		r := render(t, values)
		Equal(t, slices.Sorted(maps.Keys(r)), strings.Fields(kinds))
		for _, manifest := range r {
			OK(t, schemas.check(manifest))
			selector := valueAt[map[string]any](manifest, "spec", "podSelector", "matchLabels")
			if selector == nil {
				selector = valueAt[map[string]any](manifest, "spec", "selector", "matchLabels")
			}
			if selector == nil {
				selector = valueAt[map[string]any](manifest, "spec", "selector")
			}
			for label, value := range selector {
				Equal(t, valueAt[any](r.podTemplate(), "metadata", "labels", label), value)
			}
		}
		pod := jsonOf(t, r.podTemplate())
		Contains(t, pod, `"runAsNonRoot":true`, `"readOnlyRootFilesystem":true`, `"allowPrivilegeEscalation":false`, `"drop":["ALL"]`, "RuntimeDefault", `"automountServiceAccountToken":false`)
		Lacks(t, pod, "subPath", `digest":"mine`)
	}
}

func TestTheChartWorksAsASubchart(t *testing.T) {
	t.Parallel()
	values := manifestsIn(t, Must(harness.Rewrite(exampleValues))(t))[0]
	renderWithin := func(dependency, key string, enabled bool) (string, error) {
		parent := Dir(t, map[string]string{
			"Chart.yaml":  "{apiVersion: v2, name: shop, version: 1.0.0, dependencies: [{name: rppm-sidecar, version: '*', " + dependency + "}]}",
			"values.yaml": jsonOf(t, map[string]any{key: values, "global": map[string]string{"region": "eu"}}),
		})
		OK(t, os.CopyFS(filepath.Join(parent, "charts", "rppm-sidecar"), os.DirFS(chartPath)))
		return helm(t, []string{"template", "rppm", parent}, fmt.Sprintf("%s: {enabled: %v}", key, enabled))
	}
	const conditional = "condition: rppm-sidecar.enabled"
	alone := render(t)
	Equal(t, releaseIn(t, Must(renderWithin(conditional, "rppm-sidecar", true))(t)), alone)
	Equal(t, releaseIn(t, Must(renderWithin("alias: authz, condition: authz.enabled", "authz", true))(t)).files(), alone.files())
	Equal(t, strings.TrimSpace(Must(renderWithin(conditional, "rppm-sidecar", false))(t)), "")
	_, err := renderWithin("", "rppm-sidecar", false)
	Fails(t, err, "condition rppm-sidecar.enabled")
}

func TestTheChartNeverOverlapsTwoPodsOnAVolume(t *testing.T) {
	t.Parallel()
	volume, postgres := render(t, onAVolume), render(t)
	Equal(t, jsonOf(t, valueAt[any](volume["Deployment"], "spec", "strategy")), `{"type":"Recreate"}`)
	Contains(t, jsonOf(t, volume["PersistentVolumeClaim"]), `"accessModes":["ReadWriteOnce"]`, `"helm.sh/resource-policy":"keep"`)
	selector := func(r release) string { return jsonOf(t, valueAt[any](r["Service"], "spec", "selector")) }
	Equal(t, selector(volume) != selector(postgres), true)
}

func TestTheChartOpensEachPortOnlyToItsPeers(t *testing.T) {
	t.Parallel()
	rules := func(values ...string) (all []string) {
		policy := render(t, values...)["NetworkPolicy"]
		Equal(t, valueAt[[]any](policy, "spec", "policyTypes"), []any{"Ingress"})
		for _, rule := range valueAt[[]any](policy, "spec", "ingress") {
			all = append(all, fmt.Sprint(valueAt[int](rule, "ports", 0, "port"), slices.Sorted(maps.Keys(valueAt[map[string]any](rule, "from", 0)))))
		}
		return all
	}
	Equal(t, rules(withAllValues), []string{"9191 [namespaceSelector podSelector]", "9192 [podSelector]", "8282 [ipBlock]"})
	Equal(t, rules("{extAuthz: {enabled: false}, api: {enabled: true, secretName: a, tokens: [{name: a, scope: read}]}}"), nil)
}

func TestTheChartRefusesUnsafeValues(t *testing.T) {
	t.Parallel()
	for _, c := range [][]string{
		// The complaint, and then the values.
		{"more than one replica needs store.type: postgres", onAVolume, "replicas: 2"},
		{"autoscaling needs store.type: postgres", onAVolume, "autoscaling: {enabled: true}"},
		{"strategy", onAVolume, "strategy: {type: RollingUpdate}"},
		{"accessMode", onAVolume, "store: {volume: {accessMode: ReadWriteMany}}"},
		{"set store.type", "store: {type: ''}"},
		{"store.type is volume", "{replicas: 1, store: {type: volume}}"},
		{"store.type is postgres", "store: {volume: {existingClaim: mine}}"},
		{"store.postgres.secretName must", "store: {postgres: {secretName: ''}}"},
		{"namespace", "store: {postgres: {namespace: '${HOSTNAME}'}}"},
		{"create", "store: {create: null}"},
		{"env may not set RPPM_STORE_URL", "env: [{name: RPPM_STORE_URL, value: ''}]"},
		{"config has the section store", configValue(t, "store: {path: data}")},
		{"config has the section store", configValue(t, `"store":`)},
		{"config has the section store", configValue(t, "<<: {store: {path: data}}")},
		{"cannot add its sections", configValue(t, "---\n")},
		{"cannot add its sections", `config: '{"version": 1}'`},
		{"files may not hold sidecar.yaml", "files: {sidecar.yaml: 'store: {path: data}'}"},
		{"config has the section proxy", configValue(t, "proxy: {listen: ':80'}")},
		{"decision_log.file", configValue(t, "decision_log: {file: log}")},
		{"config is empty", "config: ''"},
		{"--set-file", "config: sidecar.yaml"},
		{"would change the text of a.csv", "files: {a.csv: 'user:<no value>'}"},
		{"1 MiB", "files: {a.csv: " + strings.Repeat("a", 1<<20) + "}"},
		{"extAuthz believes whoever reaches it", "extAuthz: {allowFrom: []}"},
		{"forwardAuth believes whoever reaches it", "forwardAuth: {enabled: true, dialect: nginx}"},
		{"namespaceSelector", "extAuthz: {allowFrom: [{namespaceSelector: {name: gateway}}]}"},
		{"would keep nobody out", "networkPolicy: {enabled: false}"},
		{"tls.mutual needs", "extAuthz: {tls: {mutual: true}}"},
		{"turn on one of", "extAuthz: {enabled: false}"},
		{"forwardAuth.dialect", "forwardAuth: {enabled: true, allowFrom: [{podSelector: {}}]}"},
		{"the API needs", "api: {enabled: true}"},
		{"podLabels may not", "podLabels: {app.kubernetes.io/name: other}"},
		{"image.tag", "image: {tag: ''}"},
		{"is above", "autoscaling: {enabled: true, minReplicas: 7}"},
		{"resources.requests.cpu", "{autoscaling: {enabled: true}, resources: null}"},
	} {
		t.Run(c[0], func(t *testing.T) {
			t.Parallel()
			output, err := helm(t, helmTemplate(), c[1:]...)
			Fails(t, err, c[0])
			Equal(t, output, "")
		})
	}
}

func TestTheChartKeepsEachFileByteForByte(t *testing.T) {
	t.Parallel()
	setFile := func(text string) (string, error) {
		return helm(t, helmTemplate("--set-file", `files.z\.csv=`+filepath.Join(Dir(t, map[string]string{"z": text}), "z")))
	}
	for _, text := range []string{"", "user:Zoë,bans,doc:007", "\ufeffa\tb\r\nc \r\n", "  a\n---\n{{ .Values }}\n\n\n", "2026-01-02"} {
		Equal(t, releaseIn(t, Must(setFile(text))(t)).files()["z.csv"], text)
	}
	for _, text := range []string{"user:Zo\xeb,bans,doc:plan", "u\x00s\x00"} {
		_, err := setFile(text)
		Fails(t, err, "z.csv is not UTF-8")
	}
	const more = "denials: {headers: {a: 007, b: no, c: parent?}} # as written\n"
	Contains(t, render(t, configValue(t, more)).files()["sidecar.yaml"], more)
}

// A new section of the configuration fails this, until someone has thought about whether it needs new pods.
func TestTheChartKnowsEverySection(t *testing.T) {
	t.Parallel()
	var schema struct{ Properties map[string]any }
	OK(t, json.Unmarshal(Must(os.ReadFile("../config/sidecar.schema.json"))(t), &schema))
	reloading := strings.Fields(`accept decision_timeout denials descriptors mode model policy rego relationships resource_metadata
		routes sources subject version`)
	templates := Must(harness.Rewrite(chartPath+"/templates/_config.tpl"))(t) + Must(harness.Rewrite(chartPath+"/templates/_checks.tpl"))(t)
	for section := range schema.Properties {
		if !slices.Contains(reloading, section) {
			Contains(t, templates, `"`+section+`"`)
		}
	}
}
