package test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A kubelet stands in for the real one. It gives the binary the mounts and the variables that the rendered
// pod names, and changes nothing in the configuration but the root of its paths and its listeners' addresses.
type kubelet struct {
	t       *testing.T
	root    string
	secrets map[string]map[string]string
	version int
}

func newKubelet(t *testing.T, databaseURL string) *kubelet {
	certificate, _ := newCertificate(t)
	return &kubelet{t: t, root: t.TempDir(), secrets: map[string]map[string]string{
		"rppm":        {"DATABASE_URL": databaseURL},
		"tokens":      {"ops": adminToken, "service": decideToken},
		"keys":        {"keys.json": harness.JWKS(issuer)},
		"certificate": {"tls.crt": certificate["cert.pem"], "tls.key": certificate["key.pem"], "ca.crt": certificate["cert.pem"]},
	}}
}

var renderedListen = regexp.MustCompile(`(?m)^(\w+):\n(?:  .*\n)*?  listen: :(\d+)$`)

// mount brings the volumes up to date, and returns the configuration's folder.
func (k *kubelet) mount(r release) string {
	t, spec := k.t, valueAt[any](r.podTemplate(), "spec")
	container := valueAt[any](spec, "containers", 0)
	// These are the arguments that the harness gives.
	Equal(t, fmt.Sprint(valueAt[any](container, "args")), "[serve --log-format json -c /etc/sidecar/sidecar.yaml]")
	for _, variable := range valueAt[[]any](container, "env") {
		if from := valueAt[any](variable, "valueFrom", "secretKeyRef"); from != nil {
			t.Setenv(valueAt[string](variable, "name"), k.secrets[valueAt[string](from, "name")][valueAt[string](from, "key")])
		}
	}
	files := r.files()
	for _, listen := range renderedListen.FindAllStringSubmatch(files["sidecar.yaml"], -1) {
		Contains(t, jsonOf(t, valueAt[any](container, "ports")), fmt.Sprintf(`{"containerPort":%s,"name":%q}`, listen[2], strings.ReplaceAll(listen[1], "_", "-")))
	}
	files["sidecar.yaml"] = regexp.MustCompile(`listen: :\d+`).ReplaceAllString(files["sidecar.yaml"], "listen: 127.0.0.1:0")
	files["sidecar.yaml"] = strings.ReplaceAll(files["sidecar.yaml"], " /var/", " "+k.root+"/var/")

	k.version++
	volumes := map[string]any{}
	for _, volume := range valueAt[[]any](spec, "volumes") {
		volumes[valueAt[string](volume, "name")] = volume
	}
	for _, mount := range valueAt[[]any](container, "volumeMounts") {
		dir, volume := k.root+valueAt[string](mount, "mountPath"), volumes[valueAt[string](mount, "name")]
		switch {
		case valueAt[string](volume, "configMap", "name") == valueAt[string](r["ConfigMap"], "metadata", "name"):
			swapIn(t, dir, k.version, files)
		case valueAt[any](volume, "secret") != nil:
			swapIn(t, dir, k.version, k.secrets[valueAt[string](volume, "secret", "secretName")])
		case valueAt[any](volume, "emptyDir") != nil:
			OK(t, os.MkdirAll(dir, 0o700))
		default:
			Equal(t, valueAt[string](volume, "persistentVolumeClaim", "claimName"), valueAt[string](r["PersistentVolumeClaim"], "metadata", "name"))
			OK(t, os.MkdirAll(filepath.Join(dir, "lost+found"), 0o700))
		}
	}
	return k.root + "/etc/sidecar"
}

func (k *kubelet) start(r release) sidecar {
	s := serve(k.t, k.mount(r))
	for _, name := range []string{"startupProbe", "readinessProbe", "livenessProbe"} {
		Equal(k.t, probe(s, r, name), http.StatusOK)
	}
	return s
}

func probe(s sidecar, r release, name string) int {
	get := valueAt[any](r.podTemplate(), "spec", "containers", 0, name, "httpGet")
	return Must(harness.Call(http.MethodGet, "http://"+s.Address[valueAt[string](get, "port")]+valueAt[string](get, "path"), ""))(s.t).Status
}

// runnable returns the example's values with more in the configuration, changed to need no identity provider.
func runnable(t *testing.T, more string) string {
	return strings.Replace(configValue(t, more), `jwks_url: \"https://login.example.com/keys\"`, "jwks_file: /var/run/rppm/secrets/keys/keys.json", 1)
}

const withFilesAndSecrets = `
files: {relationships.csv: "user:ana,member,team:product\nuser:ben,member,team:product\nteam:product,edits,doc:plan"}
secrets: [keys]
forwardAuth: {enabled: true, dialect: envoy, allowFrom: [{podSelector: {}}]}
api: {enabled: true, secretName: tokens, tokens: [{name: ops, scope: admin}]}
shutdown: {delaySeconds: 0}`

func askAs(t *testing.T, address, user, request string) int {
	method, target, _ := strings.Cut(request, " ")
	token := issuer.Token(user, map[string]any{"iss": "https://login.example.com", "aud": "docs"})
	return Must(harness.Call(method, "http://"+address+target, "", "Authorization", "Bearer "+token))(t).Status
}

func TestTheChartsReplicasShareOneHistory(t *testing.T) {
	f := newFleet(t)
	url := harness.URL(f.server.Address, f.database)
	r := render(t, withFilesAndSecrets, runnable(t, ""))
	first := startEnvoy(t, newKubelet(t, url).start(r), startBackend(t), "timeout: 2s", "timeout: 60s")
	second := newKubelet(t, url).start(r).Address["forward_auth"]
	Equal(t, askAs(t, first, "ana", "PUT /docs/plan"), http.StatusOK)
	Equal(t, [2]int{askAs(t, second, "ana", "POST /docs/plan/publish"), askAs(t, second, "ben", "POST /docs/plan/publish")}, [2]int{403, 200})
}

func TestTheChartsPodsRefuseAnEmptyDatabaseURL(t *testing.T) {
	status, output := run(t, newKubelet(t, "").mount(render(t, withFilesAndSecrets, runnable(t, ""))), "validate")
	Equal(t, status, 1)
	Contains(t, output, "store.postgres")
}

func TestTheChartsVolumeKeepsHistory(t *testing.T) {
	k := newKubelet(t, "")
	values := []string{onAVolume, withFilesAndSecrets, runnable(t, "")}
	first, later := render(t, values...), render(t, append(values, "store: {create: false}")...)
	_, err := harness.StartSidecar(binary, k.mount(later))
	Fails(t, err, "store.create is false")

	s := k.start(first)
	Equal(t, askAs(t, s.Address["forward_auth"], "ana", "PUT /docs/plan"), http.StatusOK)
	_, err = harness.StartSidecar(binary, s.dir) // as after kubectl scale
	Fails(t, err, "another process holds this store")
	OK(t, s.Stop(syscall.SIGTERM))

	Equal(t, len(Must(os.ReadDir(k.root+valueAt[string](first.podTemplate(), "spec", "containers", 0, "volumeMounts", 1, "mountPath")))(t)), 2)
	Equal(t, askAs(t, k.start(later).Address["forward_auth"], "ana", "POST /docs/plan/publish"), http.StatusForbidden)
}

// The binary is the judge of which change needs a restart.
func TestTheChartReplacesPodsOnlyForKeysThatDoNotReload(t *testing.T) {
	k := newKubelet(t, "")
	values := []string{onAVolume, withFilesAndSecrets, runnable(t, "")}
	first := render(t, values...)
	s := k.start(first)
	upgrade := func(change string, restarts bool) {
		t.Helper()
		next := render(t, append(values, change)...)
		s.reloadAfter("success", func() { k.mount(next) })
		Eventually(t, "the sidecar agrees about "+change, func() bool { return (s.metric("rppm_restart_required") == 1) == restarts })
		Equal(t, [2]any{change, jsonOf(t, next.podTemplate()) != jsonOf(t, first.podTemplate())}, [2]any{change, restarts})
	}
	reads := func() int { return askAs(t, s.Address["forward_auth"], "ana", "GET /docs/plan") }

	Equal(t, reads(), http.StatusOK)
	upgrade(`files: {relationships.csv: "team:product,edits,doc:plan"}`, false)
	Equal(t, reads(), http.StatusForbidden)
	upgrade(runnable(t, "decision_timeout: 30s"), false)
	Equal(t, reads(), http.StatusOK)
	upgrade(strings.Replace(runnable(t, ""), "[read, write, publish]", "[write, publish]", 1), false)
	Equal(t, reads(), http.StatusForbidden)
	Equal(t, s.admin("GET /v1/token", "").Status, http.StatusOK)
	upgrade("{api: {tokens: [{name: service, scope: decide}], publicURL: 'https://a.example'}, extAuthz: {trustedProxies: [10.0.0.0/8]}}", false)
	Equal(t, s.admin("GET /v1/token", "").Status, http.StatusUnauthorized)

	for _, change := range []string{
		runnable(t, "cache: {max_edges: 5}"), runnable(t, "history: {sync: always}"), runnable(t, "changes: {retention: 90d}"),
		runnable(t, "decision_log: {enabled: false}"), runnable(t, "tracing: {endpoint: 'http://127.0.0.1:1'}"),
		"store: {create: false}", "forwardAuth: {dialect: traefik}", "forwardAuth: {pathPrefix: /check}", "diagnostics: {pprof: true}",
	} {
		upgrade(change, true)
	}
}

func TestTheChartsPodsStopWithinTheirGracePeriod(t *testing.T) {
	r := render(t, onAVolume, withFilesAndSecrets, runnable(t, ""), "shutdown: {delaySeconds: 300, timeoutSeconds: 60}")
	Contains(t, r.files()["sidecar.yaml"], "delay: 300s", "timeout: 60s")
	Equal(t, valueAt[int](r.podTemplate(), "spec", "terminationGracePeriodSeconds") > 300+60+11+2, true)
	s := newKubelet(t, "").start(r)
	s.Signal(syscall.SIGTERM)
	Eventually(t, "the pod is not ready", func() bool { return probe(s, r, "readinessProbe") != http.StatusOK })
	Equal(t, [3]int{probe(s, r, "startupProbe"), probe(s, r, "livenessProbe"), askAs(t, s.Address["forward_auth"], "ana", "GET /docs/plan")}, [3]int{200, 200, 200})
}

func TestTheChartsSecretsTurnOnTLS(t *testing.T) {
	k := newKubelet(t, "postgres://127.0.0.1/unused")
	succeed(t, k.mount(render(t, withFilesAndSecrets, withAllValues, runnable(t, ""))), "validate", "--strict")

	k = newKubelet(t, "")
	files, trusted := newCertificate(t)
	k.secrets["certificate"] = map[string]string{"tls.crt": files["cert.pem"], "tls.key": files["key.pem"], "ca.crt": files["cert.pem"]}
	s := k.start(render(t, onAVolume, withFilesAndSecrets, runnable(t, ""), "forwardAuth: {tls: {secretName: certificate, mutual: true}}"))
	answers := func(config *tls.Config) bool {
		client := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
		response, err := client.Get("https://" + s.Address["forward_auth"] + "/docs/plan")
		return err == nil && response.Body.Close() == nil
	}
	Equal(t, [2]bool{answers(trusted), answers(&tls.Config{RootCAs: trusted.RootCAs})}, [2]bool{true, false})
}
