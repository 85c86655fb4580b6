package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const listRoutes = `accept: {query: []}
routes:
  - {match: POST /pay, each: body.ids, object: "invoice:{item}", action: pay}
  - {match: POST /files, each: body.ids, object: "file:{item}", action: read}
  - {match: POST /docs, each: body.ids, object: "doc:{item}", action: read}
  - {match: POST /mixed, each: body.ids, object: "file:{item}", action: read, also: [{object: "doc:secret", action: read}]}
  - {match: POST /by-body/long, object: "doc:{body.id}", action: read, max_body: 3MiB}
  - {match: POST /graphql, select: {body.query: {file: read.graphql}}, object: "doc:{body.variables.id}", action: read}
`

type poster struct {
	t       *testing.T
	address string
}

func (p poster) post(user, target, body string) int {
	return Must(harness.Call(http.MethodPost, "http://"+p.address+target, body, "X-User", user, "Content-Type", "application/json"))(p.t).Status
}

func serveLists(t *testing.T, more string) (sidecar, poster) {
	files := configWith(t, "routes:\n", listRoutes)
	files["read.graphql"] = "query($id: ID) { doc(id: $id) { title } }\n"
	s := serve(t, project(t, "proxy: {listen: '127.0.0.1:0', upstream: 'http://"+startBackend(t)+"'}\n"+more, files))
	return s, poster{t, s.Address["proxy"]}
}

func TestAListIsOneDecision(t *testing.T) {
	t.Parallel()
	s, p := serveLists(t, "")

	// A refusal anywhere leaves no permit on record, and so no wall.
	Equal(t, p.post("ana", "/files", `{"ids": [0, 1]}`), http.StatusForbidden)
	Equal(t, p.post("ana", "/files", `{"ids": [1, 1]}`), http.StatusOK)
	Equal(t, p.post("ana", "/files", `{"ids": [0]}`), http.StatusForbidden)

	// The service would pay once for each element.
	Equal(t, p.post("ana", "/pay", `{"ids": [7, 8, "7"]}`), http.StatusForbidden)
	Equal(t, p.post("ana", "/pay", `{"ids": [7, 8]}`), http.StatusOK)
	Equal(t, p.post("ben", "/pay", `{"ids": [9, 8]}`), http.StatusForbidden)
	Equal(t, s.history("label=allowed(pay)"), []string{"user:ana allowed(pay) invoice:7", "user:ana allowed(pay) invoice:8"})

	var ids []string
	for i := range 1000 {
		ids = append(ids, fmt.Sprint(100+i))
	}
	long := `{"ids": [` + strings.Join(ids, ",") + `]}`
	Equal(t, p.post("ana", "/mixed", long), http.StatusForbidden)
	line := s.decisions(7)[6]
	checks := line["checks"].([]any)
	Equal(t, []any{len(checks), checks[64].(map[string]any)["object"], line["more_checks"]}, []any{65, "doc:secret", 936.0})

	Equal(t, p.post("cho", "/pay", long), http.StatusOK)
	Equal(t, len(s.history("from=user:cho&label=allowed(pay)")), len(ids))
}

func TestMonitorModeLogsWhatAClosedRouteWouldRefuse(t *testing.T) {
	t.Parallel()
	s, p := serveLists(t, "mode: monitor")
	Equal(t, p.post("ana", "/docs?token=hunter2", `{"ids": ["ok"]}`), http.StatusOK)
	Equal(t, p.post("ana", "/graphql", `{"query": "{ everything }"}`), http.StatusOK)
	lines := s.decisions(2)
	Equal(t, []any{lines[0]["outcome"], lines[1]["outcome"], lines[1]["subject"]}, []any{"bad-request", "no-route", "user:ana"})
	Contains(t, lines[0]["error"].(string), `"token"`)
	Lacks(t, fmt.Sprint(lines), "hunter2", "everything")
}

func TestAPinnedQueryIsReloadedWithItsFile(t *testing.T) {
	t.Parallel()
	s, p := serveLists(t, "")
	asks := func(field string) int {
		return p.post("ana", "/graphql", `{"query": "query($id: ID) { doc(id: $id) { `+field+` } }", "variables": {"id": "ok"}}`)
	}
	Equal(t, [2]int{asks("title"), asks("owner")}, [2]int{http.StatusOK, http.StatusForbidden})
	s.reloadAfter("success", func() { s.rewrite("read.graphql", "title", "owner") })
	Equal(t, [2]int{asks("title"), asks("owner")}, [2]int{http.StatusForbidden, http.StatusOK})
}

func TestMaxBodyIsForOneRoute(t *testing.T) {
	t.Parallel()
	s, p := serveLists(t, "")
	padded := func(size int) string { return `{"id": "ok", "doc": {"id": "ok"}}` + strings.Repeat(" ", size) }
	Equal(t, p.post("ana", "/by-body/long", padded(2<<20)), http.StatusOK)
	Equal(t, p.post("ana", "/by-body/long", padded(3<<20)), http.StatusBadRequest)
	Equal(t, p.post("ana", "/by-body", padded(2<<20)), http.StatusBadRequest)

	envoy := poster{t, startEnvoy(t, s, startBackend(t), "prefix: /invoices/", "prefix: /by-body", "65536,", "4000000,", "timeout: 2s", "timeout: 60s")}
	Equal(t, envoy.post("ana", "/by-body/long", padded(2<<20)), http.StatusOK)
}
