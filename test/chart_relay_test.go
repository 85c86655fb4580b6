package test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func relayTemplate() []string {
	return []string{"template", "rppm-relay", chartPath, "--values", "../examples/kubernetes/relay-values.yaml"}
}

func TestTheChartRunsRelays(t *testing.T) {
	r := releaseIn(t, Must(helm(t, relayTemplate()))(t))
	Equal(t, slices.Sorted(maps.Keys(r)), strings.Fields("ConfigMap Deployment NetworkPolicy PodDisruptionBudget Service ServiceAccount"))
	schemas := kubernetesSchemas(t)
	for _, manifest := range r {
		OK(t, schemas.check(manifest))
	}
	Lacks(t, jsonOf(t, r), "9191", "Recreate")

	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	db := newAppDatabase(t, pg)
	db.run("CREATE TABLE memberships (user_id text PRIMARY KEY, team_id text); ALTER PUBLICATION rppm ADD TABLE memberships")
	k := newKubelet(t, "")
	k.secrets["app-database"] = map[string]string{"url": db.url}
	k.secrets["rppm-relay-tokens"] = map[string]string{"fleet": relayToken}
	k.secrets["rppm-relay-tls"] = k.secrets["certificate"]
	succeed(t, k.mount(r), "validate", "--strict")
	relay := k.start(r)
	Lacks(t, relay.Address["ext_authz"], ":9191")

	s := serve(t, receiverProject(t, relay.Address["api"],
		"http:", "https:", "relay.token", "relay.token, ca_file: "+k.root+"/var/run/rppm/tls/api/ca.crt",
		"[user, doc]", "[user, team]", "views: user -> doc", "member: user -> team", "match: views", "match: member", "doc:", "team:"))
	db.run("INSERT INTO memberships VALUES ('ana', 'product')")
	Equal(t, s.status("ana", "GET /docs/product"), http.StatusOK)
}

func TestTheChartLetsNothingDecideOnARelay(t *testing.T) {
	t.Parallel()
	for values, complaint := range map[string]string{
		"store: {type: postgres}":                      "a relay keeps no store",
		"store: {create: false}":                       "a relay keeps no store",
		"extAuthz: {allowFrom: [{podSelector: {}}]}":   "a relay answers no proxy",
		"forwardAuth: {enabled: true}":                 "a relay answers no proxy",
		"api: {allowFrom: []}":                         "a relay needs api.enabled",
		"api: {tokens: [{name: fleet, scope: write}]}": "fleet has write",
		"config: 'version: 1'":                         "config has no sources",
	} {
		_, err := helm(t, relayTemplate(), values)
		Fails(t, err, complaint)
	}
}
