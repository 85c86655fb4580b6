package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

// described is a sidecar whose every reply is checked against the OpenAPI document that it serves.
type described struct {
	sidecar
	schemas  *jsonschema.Compiler
	document map[string]any
}

func describe(s sidecar) described {
	d := described{s, jsonschema.NewCompiler(), decode[map[string]any](s.t, s.admin("GET /openapi.json", ""))}
	OK(s.t, d.schemas.AddResource("mem:api", d.document))
	return d
}

func (d described) call(token, request, body string, headers ...string) harness.Reply {
	d.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	reply := Must(harness.Call(method, "http://"+d.Address["api"]+target, body, append(headers, "Authorization", "Bearer "+token)...))(d.t)
	path, _, _ := strings.Cut(target, "?")
	operation := "mem:api#/paths/" + strings.ReplaceAll(path, "/", "~1") + "/" + strings.ToLower(method)
	check := func(place, contentType, text string) {
		d.t.Helper()
		if contentType != "application/jsonl" {
			schema := Must(d.schemas.Compile(place + "/content/" + strings.ReplaceAll(contentType, "/", "~1") + "/schema"))(d.t)
			OK(d.t, schema.Validate(Must(jsonschema.UnmarshalJSON(strings.NewReader(text)))(d.t)))
		}
	}
	if reply.Status != http.StatusOK {
		check("mem:api#/components/responses/Problem", reply.Header.Get("Content-Type"), reply.Body)
		return reply
	}
	check(operation+"/responses/200", reply.Header.Get("Content-Type"), reply.Body)
	// A batch answers 200 even for an item that is malformed.
	if body != "" && path != "/v1/import" && !strings.Contains(reply.Body, `"status":400`) {
		check(operation+"/requestBody", "application/json", body)
	}
	return reply
}

func (d described) write(add, remove []pip.Relationship) harness.Reply {
	return d.call(adminToken, "POST /v1/relationships", string(Must(json.Marshal(map[string]any{"add": append([]pip.Relationship{}, add...), "remove": append([]pip.Relationship{}, remove...)}))(d.t)))
}

func question(user, action, typ, id, more string) string {
	return fmt.Sprintf(`{"subject": {"type": "user", "id": %q}, "action": {"name": %q}, "resource": {"type": %q, "id": %q}%s}`, user, action, typ, id, more)
}

func reads(user, doc string) []pip.Relationship {
	return []pip.Relationship{{From: "user:" + user, Label: "reads", To: "doc:" + doc}}
}

func TestEachRouteTakesTheTokenThatItsDescriptionSays(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", nil)))
	for path, methods := range s.document["paths"].(map[string]any) {
		for method, operation := range methods.(map[string]any) {
			security, want := fmt.Sprint(operation.(map[string]any)["security"]), [4]int{401, 401, 403, 0}
			if strings.Contains(security, "decide") {
				want[2] = 0
			} else if security == "[]" {
				want = [4]int{}
			}
			var got [4]int
			for i, token := range []string{"", adminToken + "x", decideToken, adminToken} {
				if status := s.call(token, strings.ToUpper(method)+" "+path, "").Status; status != http.StatusOK && status != http.StatusBadRequest && (status != http.StatusNotFound || !strings.Contains(path, "{")) {
					got[i] = status
				}
			}
			Equal(t, [3]any{method, path, got}, [3]any{method, path, want})
			Equal(t, want[2] == 0, strings.HasPrefix(path, "/access/") || strings.HasPrefix(path, "/.well-known/") || path == "/v1/token")
		}
	}
	Equal(t, Must(harness.Call(http.MethodGet, "http://"+s.Address["api"]+"/nowhere", ""))(t).Status, http.StatusUnauthorized)
}

func TestTheAPIAndEnvoyShareOneHistory(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", nil)))
	evaluate := func(body string) string { return s.call(decideToken, "POST /access/v1/evaluation", body).Body }
	Contains(t, evaluate(question("ana", "read", "file", "1", `, "context": {"dry_run": true}`)), `"decision":true`, `"principals":["anyone"]`)
	Contains(t, s.call(decideToken, "POST /access/v1/evaluations", question("ana", "read", "file", "1",
		`, "context": {"dry_run": true}, "evaluations": [{"context": {}}, {"resource": {"type": "file", "id": "2"}}]`)).Body, `"decision":true`)
	Equal(t, s.history(""), nil)

	Equal(t, decode[authzenReply](t, s.call(decideToken, "POST /access/v1/evaluations", question("ana", "read", "file", "0", `, "evaluations": [{}, {"resource": {"type": "file", "id": "1"}}]`))).summary(), "true false")
	conn := dial(t, s.Address["ext_authz"])
	Equal(t, verdict(t, conn, checkOf("/files/2", "ana")), http.StatusForbidden)
	Equal(t, decode[authzenReply](t, s.call(decideToken, "POST /access/v1/search/resource", question("ana", "read", "file", "any", ""))).summary(), "file:0")
	Contains(t, s.call(adminToken, "POST /v1/explain", `{"subject": "user:ana", "action": "read", "object": "file:2"}`).Body,
		`"decided_by":"chinese_walls:clients"`, `"history":{"from":"user:ana","label":"blocked(clients)","to":"company:2","at":"20`, `"cache":"hit"`)
	Contains(t, s.call(adminToken, "POST /v1/explain", `{"subject": "user:ana", "action": "read", "object": "doc:ok"}`).Body, `"steps":[{"label":"reads","to":"doc:ok","held_by":`)
	Contains(t, s.call(adminToken, "GET /v1/history?label=denied(*)&to=file:2", "").Body, `"label":"denied(read)"`)

	for _, query := range []string{"", "?form=user:ana", "?from=&label=blocked(clients)", "?from=ana", "?label=reads", "?to=a:1&to=a:2"} {
		Equal(t, s.call(adminToken, "DELETE /v1/history"+query, "").Status, http.StatusBadRequest)
	}
	Contains(t, s.call(adminToken, "DELETE /v1/history?from=user:ana", "").Body, `"erased":6`)
	Contains(t, s.Log(), "history erased")
	Equal(t, verdict(t, conn, checkOf("/files/2", "ana")), http.StatusOK)
}

func TestWriting(t *testing.T) {
	// Not parallel: a write must fit into a decision_timeout of one second.
	s := describe(serve(t, project(t, "", configWith(t, "decision_timeout: 30s", "decision_timeout: 1s"))))
	Equal(t, s.write(nil, reads("eve", "absent")).Status, http.StatusOK)
	conflict := s.write(reads("eve", "ok"), reads("ana", "ok"))
	Equal(t, conflict.Status, http.StatusConflict)
	Contains(t, conflict.Body, "relationships.csv")
	Equal(t, s.write(slices.Repeat(reads("eve", "ok"), 10_001), nil).Status, http.StatusRequestEntityTooLarge)
	for body, want := range map[string]int{
		`{"delete": []}`: 400, `{"add": [{"from": "user:eve", "label": "reads"}]}`: 400, `{"remove": [], "remove": []}`: 400, strings.Repeat(" ", 5<<20): 413,
	} {
		Equal(t, s.call(adminToken, "POST /v1/relationships", body).Status, want)
	}
	Contains(t, s.call(adminToken, "GET /v1/relationships?from=user:eve", "").Body, `"relationships":[]`)
	Contains(t, s.call(decideToken, "POST /access/v1/evaluation", question("ana", "read", "doc", "ok", `, "context": {"min_revision": 999}`)).Body, `"decision":false`, "indeterminate")
}

func TestIDsStayDistinctAndIntact(t *testing.T) {
	t.Parallel()
	ids := []string{"Bob", "Zoë", "a#b", "a.b+c@example.com", "auth0|42", "bob", "spiffe://td/ns/x"}
	s := describe(serve(t, project(t, "", map[string]string{"relationships.csv": "from,label,to"})))
	var all []pip.Relationship
	for _, id := range ids {
		all = append(all, reads(id, id)...)
	}
	s.write(all, nil)
	check := func(s described) {
		type listing struct{ Relationships []pip.Relationship }
		Equal(t, decode[listing](t, s.call(adminToken, "GET /v1/relationships", "")).Relationships, all)
		for _, id := range ids {
			Equal(t, decode[listing](t, s.call(adminToken, "GET /v1/relationships?from="+url.QueryEscape("user:"+id), "")).Relationships, reads(id, id))
			for _, doc := range ids {
				Contains(t, s.call(decideToken, "POST /access/v1/evaluation", question(id, "read", "doc", doc, "")).Body, fmt.Sprintf(`"decision":%t`, id == doc))
			}
		}
	}
	check(s)
	export := s.call(adminToken, "GET /v1/export", "").Body
	s.Stop(syscall.SIGKILL)
	check(describe(serve(t, s.dir)))

	other := describe(serve(t, project(t, "", map[string]string{"relationships.csv": "from,label,to"})))
	Contains(t, other.call(adminToken, "POST /v1/import", export).Body, `"relationships":7,"history":49`)
	Equal(t, edgeLines(other.call(adminToken, "GET /v1/export", "").Body), edgeLines(export))
	check(other)
}

func TestALongListComesWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", nil)))
	var all []pip.Relationship
	for i := range 1200 {
		all = append(all, reads("eve", fmt.Sprint(i))...)
	}
	s.write(all, nil)
	search := func(page string) harness.Reply {
		return s.call(decideToken, "POST /access/v1/search/resource", question("eve", "read", "doc", "any", `, "page": {"limit": 1000`+page+`}`))
	}
	first := decode[authzenReply](t, search(""))
	second := decode[authzenReply](t, search(`, "token": "`+first.Page.NextToken+`"`))
	Equal(t, [3]any{len(first.Results), len(second.Results), second.Page.NextToken}, [3]any{1000, 200, ""})
	Equal(t, strings.Count(succeed(t, s.dir, "relationships", "list", "--from", "user:eve", "--server", s.Address["api"]), "user:eve"), 1200)

	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "policy:\n", "policy:\n  work_budget: 50\n") })
	Equal(t, search("").Status, http.StatusUnprocessableEntity)
}

func TestAnExportThatWasCutShortChangesNothing(t *testing.T) {
	t.Parallel()
	whole := `{"kind":"rppm-export","version":1}` + "\n"
	for i := range 5000 {
		whole += fmt.Sprintf(`{"kind":"history","from":"user:eve","label":"allowed(submit)","to":"invoice:%04d","at":"2026-01-02T03:04:05Z"}`+"\n", i)
	}
	whole += `{"kind":"end","relationships":0,"history":5000}` + "\n"
	half := whole[:strings.LastIndex(whole[:len(whole)/2], "\n")]
	s := describe(serve(t, project(t, forwardAuth, map[string]string{"whole.jsonl": whole, "half.jsonl": half, "newer.jsonl": `{"kind":"rppm-export","version":3}`})))

	for file, want := range map[string]string{"half.jsonl": "cut short", "newer.jsonl": "newer version"} {
		status, output := run(t, s.dir, "import", "--server", s.Address["api"], file)
		Equal(t, [2]any{status, s.history("")}, [2]any{1, []string(nil)})
		Contains(t, output, file, want)
	}
	Contains(t, s.call(adminToken, "POST /v1/import", half).Body, "cut short", "nothing was imported")
	Equal(t, s.history(""), nil)
	succeed(t, s.dir, "import", "--server", s.Address["api"], "whole.jsonl")
	Equal(t, edgeLines(succeed(t, s.dir, "export", "--server", s.Address["api"])), edgeLines(whole))
	Equal(t, s.status("eve", "POST /invoices/4999/approve"), http.StatusForbidden)
}
