package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

const (
	readToken  = "read-0123456789abcdef"
	writeToken = "write-0123456789abcdef"
)

// auditProject is project with two named tokens, and replacements in its configuration.
func auditProject(t *testing.T, more string, pairs ...string) string {
	files := configWith(t, append(pairs, "decide_token_file: decide.token}",
		"decide_token_file: decide.token, tokens: [{name: auditor, file: read.token, scope: read}, {name: hr, file: write.token, scope: write}]}")...)
	files["read.token"], files["write.token"] = readToken, writeToken
	return project(t, more, files)
}

// changes returns one page, each change as "OP FROM LABEL TO BY".
func (d described) changes(query string) (all []string, token string) {
	d.t.Helper()
	page := decode[api.Changes](d.t, d.call(readToken, "GET /v1/changes?"+query, ""))
	for _, c := range page.Changes {
		all = append(all, strings.Join([]string{c.Op, c.From, c.Label, c.To, c.By}, " "))
	}
	Equal(d.t, page.Next != "", true)
	return all, page.Next
}

func onBothStores(t *testing.T, test func(t *testing.T, store string)) {
	t.Run("embedded", func(t *testing.T) { test(t, "") })
	t.Run("postgres", func(t *testing.T) {
		f := newFleet(t)
		test(t, fmt.Sprintf("store: {postgres: %q%s}\n", harness.URL(f.server.Address, f.database), patient))
	})
}

func TestEachScopeOpensWhatItsDescriptionSays(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, auditProject(t, "")))
	for path, methods := range s.document["paths"].(map[string]any) {
		for method, operation := range methods.(map[string]any) {
			security := fmt.Sprint(operation.(map[string]any)["security"])
			for scope, token := range map[string]string{"read": readToken, "write": writeToken} {
				refused := s.call(token, strings.ToUpper(method)+" "+path, "").Status == http.StatusForbidden
				Equal(t, [4]any{scope, method, path, refused}, [4]any{scope, method, path, security != "[]" && !strings.Contains(security, scope)})
			}
		}
	}
	Contains(t, s.call(readToken, "GET /v1/token", "").Body, `"name":"auditor"`, `"scope":"read"`)
	for _, request := range []string{"POST /v1/relationships", "DELETE /v1/relationships?label=reads", "DELETE /v1/history?from=user:ana", "GET /v1/export"} {
		Equal(t, s.call(readToken, request, "").Status, http.StatusForbidden)
	}

	// A reader must not be able to put anyone behind a wall.
	Equal(t, s.call(readToken, "POST /access/v1/evaluation", question("ana", "read", "file", "1", "")).Status, http.StatusForbidden)
	Contains(t, s.call(readToken, "POST /access/v1/evaluations", question("ana", "read", "file", "1", `, "evaluations": [{}]`)).Body, `"decision":false`, `"status":403`)
	Contains(t, s.call(readToken, "POST /access/v1/evaluation", question("ana", "read", "file", "1", `, "context": {"dry_run": true}`)).Body, `"decision":true`)
	Equal(t, s.history(""), nil)
	Contains(t, s.call(writeToken, "POST /access/v1/evaluation", question("ana", "read", "file", "1", "")).Body, `"decision":true`)

	for fault, pair := range map[string][2]string{
		"another token is named":   {"name: hr", "name: admin"},
		"is the same as the audit": {"file: write.token", "file: read.token"},
		`did you mean "write"`:     {"scope: write", "scope: wirte"},
		"cannot be named":          {"name: hr", "name: expiry"},
	} {
		OK(t, harness.WriteFiles(s.dir, map[string]string{"bad.yaml": Must(harness.Rewrite(filepath.Join(s.dir, "sidecar.yaml"), pair[0], pair[1]))(t)}))
		_, output := run(t, s.dir, "validate", "-c", "bad.yaml")
		Contains(t, output, "error: bad.yaml:", fault)
	}
}

func TestAReaderOfTheTrailMissesNothingAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	onBothStores(t, func(t *testing.T, store string) {
		dir := auditProject(t, store)
		s := describe(serve(t, dir))
		none, start := s.changes("")
		Equal(t, none, nil)
		s.call(writeToken, "POST /v1/relationships", `{"add": [{"from": "user:bo", "label": "reads", "to": "doc:1"}, {"from": "user:cy", "label": "reads", "to": "doc:1", "expires": "2999-01-01"}]}`)
		s.write(reads("bo", "1"), nil) // changes nothing
		s.write(nil, reads("bo", "1"))
		s.admin("DELETE /v1/history?from=user:bo", "")
		s.Stop(syscall.SIGKILL)

		s = describe(serve(t, dir))
		want := []string{"add user:bo reads doc:1 hr", "add user:cy reads doc:1 hr", "remove user:bo reads doc:1 admin", "erase user:bo   admin"}
		token := start
		for i := range want {
			var page []string
			page, token = s.changes("limit=1&page_token=" + token)
			Equal(t, page, want[i:i+1])
		}
		for query, want := range map[string][]string{
			"from=user:cy": want[1:2], "label=reads": want[:3], "label=allowed(pay)": want[3:], "entity=doc:1&by=hr": want[:2], "since=2999-01-01": nil, "start=now": nil,
		} {
			got, _ := s.changes(query)
			Equal(t, got, want)
		}
		for _, query := range []string{"form=user:bo", "from=bo", "wait=soon", "wait=1h", "start=end", "since=yesterday", "from=user:bo&page_token=" + token, "page_token=x"} {
			Equal(t, [2]any{query, s.call(readToken, "GET /v1/changes?"+query, "").Status}, [2]any{query, http.StatusBadRequest})
		}
		Contains(t, succeed(t, dir, "changes", "--server", s.Address["api"], "--by", "hr"), "revision,at,op,from,label,to,by,expires", ",add,user:cy,reads,doc:1,hr,2999-01-01T00:00:00Z")

		// Writers and a reader that waits, all at once.
		const writers, each = 4, 25
		seen := map[string]int{}
		together(writers+1, func(w int) {
			for i := 0; w < writers && i < each; i++ {
				s.admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "user:w%d", "label": "reads", "to": "doc:%d"}]}`, w, i))
			}
			for w == writers && len(seen) < writers*each {
				var page []string
				if page, token = s.changes("limit=7&wait=50s&page_token=" + token); len(page) == 0 {
					t.Error("a call that waits came back with no news")
					return
				}
				for _, change := range page {
					seen[change]++
				}
			}
		})
		for change, count := range seen {
			Equal(t, [2]any{change, count}, [2]any{change, 1})
		}
		none, same := s.changes("wait=100ms&page_token=" + token)
		Equal(t, none, nil)
		_, now := s.changes("start=now")
		Equal(t, now, same)
	})
}

func TestAReaderOfTheTrailIsToldOfARestore(t *testing.T) {
	t.Parallel()
	dir := auditProject(t, "")
	data, backup := filepath.Join(dir, "data"), filepath.Join(t.TempDir(), "data")
	s := describe(serve(t, dir))
	_, empty := s.changes("")
	s.write(reads("bo", "1"), nil)
	_, early := s.changes("")
	s.Stop(syscall.SIGINT)
	OK(t, os.CopyFS(backup, os.DirFS(data)))
	s = describe(serve(t, dir))
	s.write(reads("bo", "2"), nil)
	_, late := s.changes("")
	s.Stop(syscall.SIGINT)
	OK(t, os.RemoveAll(data))
	OK(t, os.CopyFS(data, os.DirFS(backup)))

	s = describe(serve(t, dir))
	for range 2 { // behind the reader, and then at the same revision with another change
		reply := s.call(readToken, "GET /v1/changes?page_token="+late, "")
		Equal(t, reply.Status, http.StatusGone)
		Contains(t, reply.Body, "restored")
		s.write(reads("cy", "2"), nil)
	}
	got, _ := s.changes("page_token=" + early)
	Equal(t, got, []string{"add user:cy reads doc:2 admin"})
	got, _ = s.changes("page_token=" + empty)
	Equal(t, len(got), 2)
}

func TestAReaderOfTheTrailIsToldThatItsPlaceWasPruned(t *testing.T) {
	t.Parallel()
	onBothStores(t, func(t *testing.T, store string) {
		dir := auditProject(t, store)
		s := describe(serve(t, dir))
		_, empty := s.changes("")
		for commit := range 3 { // more than one step of pruning
			var many []pip.Relationship
			for i := range 1500 {
				many = append(many, reads(fmt.Sprint(commit), fmt.Sprint(i))...)
			}
			s.write(many, nil)
		}
		_, behind := s.changes("limit=10")
		_, atEnd := s.changes("start=now")
		s.Stop(syscall.SIGINT)

		s.rewrite("sidecar.yaml", "decision_timeout:", "changes: {retention: 1ms}\ndecision_timeout:")
		s = describe(serve(t, dir))
		Eventually(t, "the trail is pruned", func() bool { return strings.Contains(s.Log(), `"changes":4500`) })
		s.Stop(syscall.SIGINT)
		s.rewrite("sidecar.yaml", "retention: 1ms", "retention: 1h")
		s = describe(serve(t, dir))
		s.write(reads("bo", "1"), nil)
		for _, token := range []string{empty, behind} {
			reply := s.call(readToken, "GET /v1/changes?page_token="+token, "")
			Equal(t, reply.Status, http.StatusGone)
			Contains(t, reply.Body, "pruned")
		}
		for _, token := range []string{atEnd, ""} {
			got, _ := s.changes("page_token=" + token)
			Equal(t, got, []string{"add user:bo reads doc:1 admin"})
		}
		Contains(t, s.admin("GET /v1/relationships?from=user:2&to=doc:7", "").Body, `"doc:7"`)
	})
}

func TestAWriteHeedsItsPreconditions(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, auditProject(t, "")))
	s.admin("POST /v1/relationships", `{"add": [{"from": "user:old", "label": "reads", "to": "doc:gone", "expires": "2020-01-01"}]}`)
	const ana, old = `{"from": "user:ana", "label": "reads", "to": "doc:ok"}`, `{"from": "user:old", "label": "reads", "to": "doc:gone"}`
	for preconditions, want := range map[string]int{
		`"if_present": [` + ana + `]`: 200, `"if_absent": [` + ana + `]`: 412, `"if_present": [` + old + `]`: 412, `"if_absent": [` + old + `]`: 200,
		`"if_absent": [{"label": "reads", "to": "doc:ok"}]`: 412, `"if_absent": [{"label": "reads", "to": "doc:gone"}]`: 200,
		`"if_present": [{"from": "user:boss", "label": "reads"}]`: 200, `"if_present": [{"from": "", "label": "reads", "to": "doc:ok"}]`: 400,
		`"if_absent": [{"from": "user:ana", "label": "raeds", "to": "doc:ok"}]`: 400, `"if_absent": [{"from": "doc:ok", "label": "reads"}]`: 400, `"if_absent": [{"label": "reads"}]`: 400,
	} {
		reply := s.call(writeToken, "POST /v1/relationships", `{"add": [{"from": "user:new", "label": "reads", "to": "doc:new"}], `+preconditions+`}`)
		Equal(t, [2]any{preconditions, reply.Status}, [2]any{preconditions, want})
		Equal(t, decode[api.Removed](t, s.call(writeToken, "DELETE /v1/relationships?from=user:new", "")).Removed == 1, want == http.StatusOK)
	}
	for _, query := range []string{"", "?from=", "?form=user:ana", "?from=&label=reads", "?label=allowed(read)"} {
		Equal(t, s.call(writeToken, "DELETE /v1/relationships"+query, "").Status, http.StatusBadRequest)
	}
	for commit := range 2 { // more than one commit takes
		var many []pip.Relationship
		for i := range 9000 {
			many = append(many, pip.Relationship{From: fmt.Sprint("user:", i), Label: "member", To: fmt.Sprint("role:", commit)})
		}
		s.admin("POST /v1/relationships", string(Must(json.Marshal(map[string]any{"add": many}))(t)))
	}
	Equal(t, decode[api.Removed](t, s.call(writeToken, "DELETE /v1/relationships?label=member", "")).Removed, 18000)
	Equal(t, decode[api.Removed](t, s.call(writeToken, "DELETE /v1/relationships?from=user:ana", "")).Removed, 0) // a file holds hers
	Contains(t, s.admin("GET /v1/relationships?from=user:ana", "").Body, "doc:ok")
}

func TestAFleetTakesConditionalWritesOneAtATime(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	sidecars := []sidecar{serve(t, f.project(f.server.Address, patient)), serve(t, f.project(f.server.Address, patient))}
	for round := range 30 {
		// Entities that both sidecars know leave only the precondition to make the writes conflict.
		for _, s := range sidecars {
			s.admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "role:r%d", "label": "reads", "to": "doc:ok"}]}`, round))
		}
		var winners atomic.Int32
		together(4, func(i int) {
			body := fmt.Sprintf(`{"if_absent": [{"label": "member", "to": "role:r%d"}], "add": [{"from": "user:%d", "label": "member", "to": "role:r%[1]d"}]}`, round, i)
			if sidecars[i%2].admin("POST /v1/relationships", body).Status == http.StatusOK {
				winners.Add(1)
			}
		})
		Equal(t, winners.Load(), 1)
		// The other sidecar may not have heard of these yet.
		sidecars[0].admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "user:x", "label": "member", "to": "role:r%d"}]}`, round))
		Equal(t, decode[api.Removed](t, sidecars[1].admin(fmt.Sprint("DELETE /v1/relationships?to=role:r", round), "")).Removed, 2)
	}
}

func TestTheLogCountsTheChangesOfFiles(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "", nil))
	s.reloadAfter("success", func() {
		s.rewrite("relationships.csv", "user:boss,reads,doc:secret", "user:a,reads,doc:secret\nuser:b,reads,doc:secret")
	})
	Contains(t, s.Log(), `"msg":"relationships from files changed","added_or_changed":2,"removed":1`)
}
