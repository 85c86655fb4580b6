package test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestReviewsFollowListsOfIDsAndCheckedAnswers(t *testing.T) {
	t.Parallel()
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"id": "`+r.URL.Query().Get("name")+`"}`)
	}))
	defer backend.Close()
	config := Must(harness.Rewrite("testdata/console/sidecar.yaml", "routes:\n", `decision_log: {file: decisions.log}
proxy: {listen: "127.0.0.1:0", upstream: "`+backend.URL+`"}
routes:
  - {match: GET /files, each: query.id, object: "file:{item}", action: read}
  - {match: GET /invoices, each: query.id, object: "invoice:{item}", action: submit}
  - {match: GET /find, object: "invoice:all", action: approve, check_answer: {object: "file:{response.body.id}", action: read}}
  - {match: GET /old/, object: "invoice:all", action: approve}
`))(t)
	s := serve(t, consoleProject(t, "", map[string]string{"sidecar.yaml": config}))
	s.admin("POST /v1/relationships", `{"add": [{"from": "user:eve", "label": "member", "to": "role:finance"}]}`)
	many := "id=0"
	for i := range 69 {
		many += fmt.Sprintf("&id=%d", i+1)
	}
	for _, step := range []struct {
		request string
		want    int
	}{
		{"GET /files?id=north-plan&id=south-plan", 403}, {"GET /invoices?" + many, 200},
		{"GET /find?name=north-plan", 200}, {"GET /find?name=south-plan", 403},
	} {
		Equal(t, statusAt(s.Address["proxy"], "eve", step.request), step.want)
	}
	lines := logged(t, s.dir, 6)
	id := func(line int) string {
		return decode[map[string]any](t, harness.Reply{Status: http.StatusOK, Body: lines[line]})["decision_id"].(string)
	}
	server := []string{"--server", s.Address["api"]}

	t.Run("explain", func(t *testing.T) {
		explain := func(status, line int) string {
			text, _ := ends(t, s.dir, status, append(server, "explain", "--decision", id(line))...)
			return text
		}
		Contains(t, explain(1, 0), "check read file:north-plan: permit", "check read file:south-plan: deny", "This check is decided alone")
		Contains(t, explain(0, 1), "check submit invoice:63: permit", "and 6 more checks")
		Contains(t, explain(0, 4), "then checked, in decision "+id(5)+": deny read file:south-plan")
		Contains(t, explain(1, 5), "answer to the request of decision "+id(4), "chinese_walls:clients")
	})

	t.Run("replay", func(t *testing.T) {
		replay := func(status int, pairs ...string) (rows, said string) {
			variant(t, s.dir, pairs...)
			return ends(t, s.dir, status, append(server, "replay", "new.yaml", "decisions.log")...)
		}
		_, said := replay(0, "effect: allow}", "effect: allow, ignore: shadowed-rule}")
		Contains(t, said, "1 requests had more checks than the log lists")
		Lacks(t, said, "otherwise than the log says", "routes differ")

		// A rule that only the unlisted checks meet must not pass for no difference.
		rows, _ := replay(1, "  rules:\n", "  rules:\n    - {principal: clerk, object: 'invoice:69', actions: [submit], effect: deny}\n")
		Contains(t, rows, "changed,user:eve,submit,invoice:0,", "depends,depends,checks that the log leaves out")

		// Without the first decision there is no answer, so nothing is read and no wall goes up.
		rows, _ = replay(1, "actions: [submit, approve], effect", "actions: [submit], effect")
		Contains(t, rows, "lost,user:eve,read,file:north-plan,")
		Equal(t, strings.Count(rows, "lost,"), 3)
	})

	t.Run("console", func(t *testing.T) {
		b := openConsole(t, s).signIn(consoleReader)
		b.sees("6 decisions in memory", "1 of 70", "1 of 2", "on the answer")
		b.look("decisions-lists")
		b.click("tbody td", "on the answer")
		b.sees("Checks the answer to", "Denied if asked now")
		b.look("second-decision")
		b.click("a", "approve invoice:all")
		b.sees("Its answer was checked", "read file:south-plan", "Permitted if asked now")
		b.visit("policy", "tab", "warnings")
		Contains(t, b.text(".warnings code"), "subtree-pattern")
		b.look("named-warnings")
	})
}
